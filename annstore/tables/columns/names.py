"""What the name of a column says."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

_LISTED_NAMES = 12
# The words that name an axis, with its number: 0 for x, 1 for y and 2 for z.
_ANGLES = {"lon": 0, "lng": 0, "long": 0, "longitude": 0, "lat": 1, "latitude": 1}
_LENGTHS = {"x": 0, "y": 1, "z": 2, "easting": 0, "northing": 1}
_SKY = {"ra": 0, "raj": 0, "dec": 1, "decj": 1, "decl": 1, "declination": 1, "de": 1, "dej": 1}
_PLAIN = {"x", "y", "z", *_ANGLES}
# These count anywhere in a word, and with other languages' endings.
_SPELT_OUT = re.compile(r"(longitud|latitud)(ine|es?)?")
# As in `startlat`. Only a partner with the same stem tells that from `flat`.
_GLUED_ANGLE = re.compile(r"(.*?)(lon|lng|long|lat)(s|deg|dd)?")
_GLUED_LENGTH = re.compile(r"([xyz])(coord(?:inate)?)|(east|north)")
# One name for a vector of both angles, as in `latlng`.
_BOTH_ANGLES = re.compile(rf".*?({'|'.join(_ANGLES)})[_,/]*({'|'.join(_ANGLES)})s?(?:_.*)?")


class Axis(NamedTuple):
    number: int
    is_angle: bool
    stem: tuple[str, ...]  # the name's other words
    is_sure: bool = False  # even without a partner
    is_sky: bool = False


class AxisSet(NamedTuple):
    """Names that make one whole set of axes, in the order x, y, z."""

    names: list[str]
    is_angles: bool
    is_bare: bool  # they have no other words
    is_sky: bool  # they are a right ascension and a declination


@lru_cache(maxsize=1 << 15)
def loosely(name: str) -> str:
    """A name without the differences of case and spacing that come from typing it."""
    folded = unicodedata.normalize("NFKC", name).casefold().strip(" \t\ufeff\u200b")
    return re.sub(r"[\s_-]+", "_", folded)


def listing(names: Sequence[str]) -> str:
    shown = ", ".join(f"{name!r:.60}" for name in names[:_LISTED_NAMES])
    return f"{shown} and {len(names) - _LISTED_NAMES} more" if len(names) > _LISTED_NAMES else shown


def are_plain_axes(names: Sequence[str]) -> bool:
    """Whether each is an axis's word and nothing else, as `x` and `Latitude` are."""
    return bool(names) and all(loosely(name) in _PLAIN for name in names)


def says_radians(name: str) -> bool:
    return not {"rad", "rads", "radian", "radians"}.isdisjoint(_words(name))


def _words(name: str) -> list[str]:
    spaced = loosely(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name))
    spaced = _SPELT_OUT.sub(r" \1e ", spaced.replace("right_ascension", "ra"))
    return re.findall(r"[^\W\d_]+|\d+", spaced)


@lru_cache(maxsize=1024)
def axis_of(name: str) -> Axis | None:
    words = _words(name)
    for numbers in (_ANGLES, _LENGTHS, _SKY):
        found = [word for word in words if word in numbers]
        if len(found) > 1:
            return None
        if found:
            stem = tuple(word for word in words if word != found[0])
            is_sure = numbers is _ANGLES and not (stem and found == ["long"])
            return Axis(numbers[found[0]], numbers is not _LENGTHS, stem, is_sure, numbers is _SKY)
    for at, word in reversed(list(enumerate(words))):
        others = (*words[:at], *words[at + 1 :])
        if glued := _GLUED_ANGLE.fullmatch(word):
            return Axis(_ANGLES[glued[2]], True, (*others, glued[1], glued[3] or ""))
        if glued := _GLUED_LENGTH.fullmatch(word):
            return Axis(_LENGTHS[glued[1] or f"{glued[3]}ing"], False, (*others, glued[2] or ""))
    return None


def axes_of_pair(name: str) -> tuple[str, ...]:
    """The names of both numbers in a vector column, where its own name gives them."""
    both = _BOTH_ANGLES.fullmatch(loosely(name))
    if both and _ANGLES[both[1]] != _ANGLES[both[2]]:
        return both[1], both[2]
    return {"radec": ("ra", "dec"), "decra": ("dec", "ra")}.get(loosely(name).replace("_", ""), ())


def axis_sets(names: Sequence[str]) -> list[AxisSet]:
    """Names belong together if their other words are the same, or if there is one latitude and longitude."""
    axes = [(axis, name) for name in names if (axis := axis_of(name))]
    groups: dict[object, list[tuple[Axis, str]]] = {}
    for axis, name in axes:
        groups.setdefault((axis.stem, axis.is_sky), []).append((axis, name))
    sets = []
    for group in groups.values():
        angles = [pair for pair in group if pair[0].is_angle]
        lengths = [pair for pair in group if not pair[0].is_angle]
        sets += _whole(group) or _whole(angles) + _whole(lengths)
    if not any(found.is_angles and not found.is_sky for found in sets):
        sets += _whole([(axis, name) for axis, name in axes if axis.is_sure])
    return sets


def _whole(group: list[tuple[Axis, str]]) -> list[AxisSet]:
    group = sorted(group)
    if len(group) < 2 or [axis.number for axis, _ in group] != list(range(len(group))):
        return []
    first, second = group[0][0], group[1][0]
    return [
        AxisSet([name for _, name in group], first.is_angle and second.is_angle, not first.stem, first.is_sky)
    ]


def whole_set(names: Sequence[str]) -> AxisSet | None:
    """The set that all of these names make, if they make one."""
    return next((found for found in axis_sets(names) if len(found.names) == len(names)), None)


def is_latitude_first(names: Sequence[str]) -> bool:
    """One name is enough to say so. `x` and `y` say nothing, since people use them either way round."""
    if (whole := whole_set(names)) and whole.is_angles:
        return whole.names[1] == names[0]
    are_misplaced = {
        axis.number != position
        for position, name in enumerate(names)
        if (axis := axis_of(name)) and axis.is_sure
    }
    return len(names) == 2 and are_misplaced == {True}
