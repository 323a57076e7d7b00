"""What the name of a column says."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

_LISTED_NAMES = 12
_LATITUDE = 1
_ANGLES = {"lon": 0, "lng": 0, "long": 0, "longitude": 0, "lat": 1, "latitude": 1}
_PLAIN = {"x": 0, "y": 1, "z": 2} | _ANGLES
_LENGTHS = {"x": 0, "y": 1, "z": 2, "easting": 0, "northing": 1}
# These count anywhere in a word, and in other languages' endings.
_SPELT_OUT = re.compile(r"(longitud|latitud)(ine|es?)?")
# As in `startlat`. Only a partner with the same stem tells that from `flat`.
_GLUED = re.compile(r"(.*?)(lon|lng|long|lat)(s|deg|dd)?")
_GLUED_LENGTH = re.compile(r"([xyz])(coord(?:inate)?)|(east|north)")


class Axis(NamedTuple):
    number: int
    is_angle: bool
    stem: tuple[str, ...]  # the name's other words
    is_sure: bool  # even without a partner


class AxisSet(NamedTuple):
    """Names that make one whole set of axes, in the order x, y, z."""

    names: list[str]
    is_angles: bool
    is_bare: bool  # they have no other words


def loosely(name: str) -> str:
    """A name without the differences of case and spacing that come from typing it."""
    folded = unicodedata.normalize("NFKC", name).casefold().strip(" \t\ufeff\u200b")
    return re.sub(r"[\s_-]+", "_", folded)


def listing(names: Sequence[str]) -> str:
    shown = ", ".join(f"{name!r:.60}" for name in names[:_LISTED_NAMES])
    return shown + (f" and {len(names) - _LISTED_NAMES} more" if len(names) > _LISTED_NAMES else "")


def is_plain_axis(name: str) -> bool:
    return loosely(name) in _PLAIN


def axis_of(name: str) -> Axis | None:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    words = re.findall(r"[^\W\d_]+|\d+", _SPELT_OUT.sub(r" \1e ", loosely(spaced)))
    for numbers in (_ANGLES, _LENGTHS):
        found = [word for word in words if word in numbers]
        if len(found) > 1:
            return None
        if found:
            stem = tuple(word for word in words if word != found[0])
            is_sure = not stem or (numbers is _ANGLES and found != ["long"])
            return Axis(numbers[found[0]], numbers is _ANGLES, stem, is_sure)
    for at, word in reversed(list(enumerate(words))):
        others = (*words[:at], *words[at + 1 :])
        if glued := _GLUED.fullmatch(word):
            return Axis(_ANGLES[glued[2]], True, (*others, glued[1], glued[3] or ""), False)
        if glued := _GLUED_LENGTH.fullmatch(word):
            return Axis(_LENGTHS[glued[1] or f"{glued[3]}ing"], False, (*others, glued[2] or ""), False)
    return None


def axis_sets(names: Sequence[str]) -> list[AxisSet]:
    """Names belong together if their other words are the same, or if there is one latitude and longitude."""
    axes = [(axis, name) for name in names if (axis := axis_of(name))]
    by_stem: dict[tuple[str, ...], list[tuple[Axis, str]]] = {}
    for axis, name in axes:
        by_stem.setdefault(axis.stem, []).append((axis, name))
    sets = []
    for group in by_stem.values():
        kinds = [[pair for pair in group if pair[0].is_angle == kind] for kind in (True, False)]
        sets += _whole(group) or [whole for kind in kinds for whole in _whole(kind)]
    if not any(found.is_angles for found in sets):
        sets += _whole([(axis, name) for axis, name in axes if axis.is_angle and axis.is_sure])
    return sets


def _whole(group: list[tuple[Axis, str]]) -> list[AxisSet]:
    group = sorted(group)
    if len(group) < 2 or [axis.number for axis, _ in group] != list(range(len(group))):
        return []
    first, second = group[0][0], group[1][0]
    return [AxisSet([name for _, name in group], first.is_angle and second.is_angle, not first.stem)]


def whole_set(names: Sequence[str]) -> AxisSet | None:
    """The set that all of these names make, if they make one."""
    return next((found for found in axis_sets(names) if len(found.names) == len(names)), None)


def is_latitude_first(names: Sequence[str]) -> bool:
    """One name is enough to say so. `x` and `y` say nothing, since people use them either way round."""
    if (whole := whole_set(names)) and whole.is_angles:
        return whole.names[_LATITUDE] == names[0]
    said = {
        axis.number != position
        for position, name in enumerate(names)
        if (axis := axis_of(name)) and axis.is_angle and axis.is_sure
    }
    return len(names) == 2 and said == {True}
