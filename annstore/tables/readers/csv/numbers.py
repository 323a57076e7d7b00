"""Numbers as people write them: decimal commas, grouped digits, lists and points in one cell."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from annstore.errors import InputError
from annstore.notes import Warn
from annstore.tables.batch import Origin
from annstore.tables.columns.arrays import EMPTY_POINT, NO_VALUE, Cells
from annstore.tables.columns.arrow_types import to_mask, to_numpy
from annstore.tables.columns.points import ADVICE_ON_SHAPES
from annstore.tables.options import CsvOptions

_OTHER = {".": ",", ",": "."}
_SPACING = " '\u2019\xa0\u202f\u2009"
_FLOAT = r"(?i)^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf|infinity)$"
# "[1, 2]" or "POINT (1 2)". These always have decimal points.
_VECTOR = r"(?is)^\s*(?:\[(.*)\]|POINT\s*Z?\s*\((.*)\))\s*$"
_SHAPE = re.compile(r"(?i)LINESTRING|POLYGON|MULTI(POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION")
_ANGLE = re.compile(r"[-+NSEW]? ?\d[\d.,]* ?[°º].{0,30}|[\d.,: ]{1,30}[NSEW]")
_VECTOR_PUNCTUATION = r"(?i)POINT\s*Z?|[\[\](),]"


def vector_width(cell: str) -> int:
    """How many numbers a cell lists, or 0 if it is not a list or a point. A point's fourth is a measure."""
    width = len(re.sub(_VECTOR_PUNCTUATION, " ", cell).split()) if re.match(_VECTOR, cell) else 0
    return width if width <= 3 or cell.startswith("[") else 0


def is_empty_point(cell: str) -> bool:
    return bool(re.fullmatch(r"POINT\s*Z?\s+EMPTY", cell, re.I))


def is_angle(cell: str) -> bool:
    """As in 48°51'N, 48:51:24 N or 2.35E."""
    return bool(_ANGLE.fullmatch(cell))


def _matches(cells: pa.Array, pattern: str) -> np.ndarray:
    return to_mask(pc.match_substring_regex(cells, pattern))


def _tidy(cells: pa.Array) -> pa.Array:
    cells = pc.utf8_trim_whitespace(cells)
    if pc.all(pc.string_is_ascii(cells)).as_py():
        return cells
    # Only full-width digits are normalised: a superscript would become a digit too.
    full_width = pc.match_substring_regex(cells, r"^[\x{ff0b}-\x{ff19}\x{2212}!-~]+$")
    return pc.replace_substring(
        pc.if_else(full_width, pc.utf8_normalize(cells, "NFKC"), cells), "\u2212", "-"
    )


def _either_way(mark: str) -> str:
    """1,234 and 1.234 may each be a little over one, or over a thousand."""
    return rf"^[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$"


def _surely_grouped(mark: str) -> str:
    return rf"^[-+]?[1-9]\d{{0,2}}([{mark}]\d{{2,3}})*([{mark}]\d{{3}})([{mark}]\d{{3}}|[{_OTHER[mark]}]\d*)$"


def _fraction(mark: str) -> str:
    return rf"^[-+]?[\d{_SPACING}]*[{mark}]\d+([eE][-+]?\d+)?$"


def _has(cells: pa.Array, mark: str) -> bool:
    return bool(pc.any(pc.match_substring(cells, mark)).as_py())


def shown_decimal(columns: Iterable[pa.Array]) -> str | None:
    """The decimal mark of most of the numbers that leave no doubt, if there are any."""
    votes = dict.fromkeys(_OTHER, 0)
    for cells in map(_tidy, columns):
        for mark, other in _OTHER.items():
            if _has(cells, mark):
                votes[mark] += int(
                    (_matches(cells, _fraction(mark)) & ~_matches(cells, _either_way(mark))).sum()
                )
                votes[other] += int(_matches(cells, _surely_grouped(mark)).sum())
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


@dataclass(frozen=True)
class NumberStyle:
    """How one file writes its numbers. Its first block of rows decides, and no later row changes that."""

    decimal: str
    # False if nothing has shown the decimal mark, which is then the one that usually goes with the delimiter.
    is_shown: bool
    thousands: str | None
    # The columns in which some number, such as 1,234,567, has shown that the other mark groups digits.
    grouped: frozenset[str]
    warn: Warn

    @classmethod
    def of(
        cls, sample: Mapping[str, pa.Array], options: CsvOptions, delimiter: str, origin: Origin, warn: Warn
    ) -> NumberStyle:
        decimal = options.decimal or _OTHER.get(options.thousands or "") or shown_decimal(sample.values())
        thousands = options.thousands or _OTHER.get(options.decimal or "")
        usual = "," if delimiter == ";" else "."
        other, grouped = _OTHER[decimal or usual], set()
        for name, cells in sample.items():
            if not _has(cells := _tidy(cells), other):
                continue
            if _matches(cells, _surely_grouped(other)).any():
                grouped.add(name)
            ambiguous = np.flatnonzero(_matches(cells, _either_way(other))) if decimal is None else ()
            for row in map(int, ambiguous[:1]):
                raise InputError(
                    f"{origin.row(row, name)}: {cells[row].as_py()!r} is ambiguous, since {other!r} may mark "
                    f"decimals or thousands; give --decimal {other!r} or --thousands {other!r}"
                )
        return cls(decimal or usual, decimal is not None, thousands, frozenset(grouped), warn)

    def plain(self, name: str, cells: pa.Array) -> pa.Array:
        """Well-formed numbers rewritten with a decimal point and no grouping. The rest stay unparsable."""
        cells, decimal, other = _tidy(cells), self.decimal, _OTHER[self.decimal]
        for mark in [*_SPACING, self.thousands or other]:
            if _has(cells, mark):
                escaped = rf"\x{{{ord(mark):x}}}"
                is_grouped = _matches(
                    cells, rf"^[-+]?[1-9]\d{{0,2}}({escaped}\d{{2,3}})*{escaped}\d{{3}}([{decimal}]\d*)?$"
                )
                if mark == other and self.thousands is None:
                    is_grouped = is_grouped & self._are_surely_grouped(name, cells)
                cells = pc.if_else(pa.array(is_grouped), pc.replace_substring(cells, mark, ""), cells)
        if not self.is_shown:  # A number that leaves no doubt may then have either mark.
            is_clear = _matches(cells, _fraction(other)) & ~_matches(cells, _either_way(other))
            cells = pc.if_else(pa.array(is_clear), pc.replace_substring(cells, other, decimal), cells)
            if decimal == "," and _matches(cells, _either_way(decimal)).any():
                self.warn(
                    f"in column {name!r}, a number such as 1,234 is read with a decimal comma; "
                    "if it marks thousands, give --thousands ','"
                )
        if decimal == ",":
            cells = pc.replace_substring(pc.replace_substring(cells, ".", "?"), ",", ".")
        return cells

    def _are_surely_grouped(self, name: str, cells: pa.Array) -> np.ndarray:
        other = _OTHER[self.decimal]
        if name not in self.grouped:
            return _matches(cells, _surely_grouped(other)) & self.is_shown
        if _matches(cells, _either_way(other)).any():
            self.warn(
                f"in column {name!r}, a number such as 1{other}234 is read as 1234, "
                f"since another has {other!r} between groups of digits; "
                f"give --thousands {other!r} if that is right, or --decimal {other!r}"
            )
        return np.ones(len(cells), bool)

    def floats(self, name: str, cells: pa.Array) -> Cells:
        try:
            if self.decimal == ".":
                return Cells(to_numpy(cells.cast(pa.float64())))
            if self.is_shown and not _has(cells, "."):
                return Cells(to_numpy(pc.replace_substring(cells, ",", ".").cast(pa.float64())))
        except pa.ArrowInvalid:
            pass
        values, good = _parse_floats(self.plain(name, cells))
        return Cells(values, self._faults(cells, ~good, "a number"))

    def integers(self, name: str, cells: pa.Array) -> Cells:
        """Never through a float, though 17.0 is 17."""
        if pc.all(pc.ascii_is_decimal(cells)).as_py():
            try:
                return Cells(to_numpy(cells.cast(pa.int64())))
            except pa.ArrowInvalid:
                pass
        digits = pc.replace_substring_regex(self.plain(name, cells), r"^\+|\.(00?|0{4,})?$", "")
        good = _matches(digits, r"^-?0{0,40}\d{1,19}$").copy()
        for row in np.flatnonzero(good & (to_numpy(pc.binary_length(digits)) >= 19)).tolist():
            good[row] = -(2**63) <= int(digits[row].as_py()) < 2**63
        values = to_numpy(pc.if_else(pa.array(good), digits, "0").cast(pa.int64()))
        return Cells(values, self._faults(cells, ~good, "an integer that fits in int64"))

    def _faults(self, cells: pa.Array, bad: np.ndarray, expected: str) -> dict[int, str]:
        other, faults = _OTHER[self.decimal], {}
        for row in np.flatnonzero(bad).tolist():
            cell = cells[row].as_py().strip()
            faults[row] = f"{cell!r:.60} is not {expected}" if cell else NO_VALUE
            if is_angle(cell):
                faults[row] += "; write an angle as decimal degrees, negative to the south and west"
            elif re.match(_either_way(other), cell):
                faults[row] += (
                    f"; give --thousands {other!r} if {other!r} marks thousands, or else --decimal {other!r}"
                )
            elif re.fullmatch(rf"[-+]?\d*[{other}]\d+", cell):
                faults[row] += f"; the file's decimal mark is {self.decimal!r} (--decimal)"
        return faults


def _parse_floats(cells: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    good = pc.match_substring_regex(cells, _FLOAT)
    return to_numpy(pc.if_else(good, cells, "nan").cast(pa.float64())), to_mask(good)


def vectors(cells: pa.Array, width: int) -> Cells:
    bare = pc.utf8_trim_whitespace(pc.replace_substring_regex(cells, _VECTOR_PUNCTUATION, " "))
    lists = pc.utf8_split_whitespace(bare)
    good = _matches(cells, _VECTOR) & (to_numpy(pc.list_value_length(lists)) == width)
    values, parsed = _parse_floats(lists.filter(pa.array(good)).flatten())
    result = Cells(np.zeros((len(cells), width)))
    result.values[good] = values.reshape(-1, width)
    good[good.copy()] = parsed.reshape(-1, width).all(axis=1)
    for row in np.flatnonzero(~good).tolist():
        cell = cells[row].as_py().strip()
        result.faults[row] = f"{cell!r:.60} is not a list of {width} numbers" if cell else NO_VALUE
        if is_empty_point(cell):
            result.faults[row] = EMPTY_POINT
        elif _SHAPE.match(cell):
            result.faults[row] = f"{cell!r:.60} is not a point; {ADVICE_ON_SHAPES}"
    return result
