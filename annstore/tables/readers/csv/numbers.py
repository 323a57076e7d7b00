"""Numbers as people write them: decimal commas, grouped digits, lists and points in one cell."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from annstore.errors import InputError
from annstore.notes import note
from annstore.tables.columns.arrays import NO_VALUE, Cells
from annstore.tables.columns.arrow_types import to_mask, to_numpy
from annstore.tables.readers.csv_options import CsvOptions

_OTHER = {".": ",", ",": "."}
_SPACING = " '\u2019\xa0\u202f\u2009"
_FLOAT = r"(?i)^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf|infinity)$"
# "[1, 2]" or "POINT (1 2)". These always have decimal points.
_VECTOR = r"(?is)^\s*(?:\[(.*)\]|POINT\s*Z?\s*\((.*)\))\s*$"
_ANGLE = re.compile(r"[-+NSEW]? ?\d[\d.,]* ?[°º].{0,30}|[\d.,: ]{1,30}[NSEW]")
_VECTOR_PUNCTUATION = r"(?i)POINT\s*Z?|[\[\](),]"


def vector_width(cell: str) -> int:
    """How many numbers a cell lists, or 0 if it is not a list or a point. A point's fourth is a measure."""
    width = len(re.sub(_VECTOR_PUNCTUATION, " ", cell).split()) if re.match(_VECTOR, cell) else 0
    return width if width <= 3 or cell.startswith("[") else 0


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


class NumberStyle:
    """One file's decimal mark, settled by the first block of rows that shows it."""

    def __init__(self, options: CsvOptions, delimiter: str) -> None:
        self._delimiter = delimiter
        self._decimal = options.decimal or _OTHER.get(options.thousands or "")
        self._thousands = options.thousands or _OTHER.get(options.decimal or "")
        # The columns that have shown the other mark to group digits.
        self._grouped: set[str] = set()

    def observe(self, columns: Mapping[str, pa.Array], where: Callable[[int, str], str]) -> None:
        if self._decimal is not None:
            return
        votes = dict.fromkeys(_OTHER, 0)
        doubts: dict[str, str] = {}
        for name, raw in columns.items():
            cells = _tidy(raw)
            for mark, other in _OTHER.items():
                if not pc.any(pc.match_substring(cells, mark)).as_py():
                    continue
                doubtful = _matches(cells, _either_way(mark))
                fraction = _matches(cells, rf"^[-+]?[\d{_SPACING}]*[{mark}]\d+([eE][-+]?\d+)?$")
                votes[mark] += int((fraction & ~doubtful).sum())
                votes[other] += int(_matches(cells, _surely_grouped(mark)).sum())
                if doubtful.any():
                    row = int(doubtful.argmax())
                    doubts.setdefault(mark, f"{where(row, name)}: {cells[row].as_py()!r}")
        if any(votes.values()):
            self._decimal = max(votes, key=votes.__getitem__)
        elif doubts:
            self._decimal = self._by_custom(doubts)

    def _by_custom(self, doubts: Mapping[str, str]) -> str:
        """Semicolons go with decimal commas, and other delimiters with decimal points."""
        usual = "," if self._delimiter == ";" else "."
        if (other := _OTHER[usual]) in doubts:
            raise InputError(
                f"{doubts[other]} is ambiguous, since {other!r} may mark decimals or thousands; "
                f"give --decimal {other!r} or --thousands {other!r}"
            )
        if usual == ",":
            note(f"{doubts[usual]} is read with a decimal comma; if it marks thousands, give --thousands ','")
        return usual

    def _plain(self, name: str, cells: pa.Array) -> pa.Array:
        """Well-formed numbers rewritten with a decimal point and no grouping; the rest left unparsable."""
        cells, decimal = _tidy(cells), self._decimal or "."
        other = _OTHER[decimal]
        if self._thousands is None and _matches(cells, _surely_grouped(other)).any():
            self._grouped.add(name)
        for mark in _SPACING + (self._thousands or other * (name in self._grouped)):
            if pc.any(pc.match_substring(cells, mark)).as_py():
                escaped = rf"\x{{{ord(mark):x}}}"
                grouped = rf"^[-+]?[1-9]\d{{0,2}}({escaped}\d{{2,3}})*{escaped}\d{{3}}([{decimal}]\d*)?$"
                cells = pc.if_else(
                    pc.match_substring_regex(cells, grouped), pc.replace_substring(cells, mark, ""), cells
                )
        if decimal == ",":
            cells = pc.replace_substring(pc.replace_substring(cells, ".", "?"), ",", ".")
        return cells

    def floats(self, name: str, cells: pa.Array) -> Cells:
        try:
            if self._decimal != ",":
                return Cells(to_numpy(cells.cast(pa.float64())))
            if not pc.any(pc.match_substring(cells, ".")).as_py():
                return Cells(to_numpy(pc.replace_substring(cells, ",", ".").cast(pa.float64())))
        except pa.ArrowInvalid:
            pass
        values, good = _parse_floats(self._plain(name, cells))
        return Cells(values, self._faults(cells, ~good, "a number"))

    def integers(self, name: str, cells: pa.Array) -> Cells:
        """Never through a float, though 17.0 is 17."""
        if pc.all(pc.ascii_is_decimal(cells)).as_py():
            try:
                return Cells(to_numpy(cells.cast(pa.int64())))
            except pa.ArrowInvalid:
                pass
        digits = pc.replace_substring_regex(self._plain(name, cells), r"^\+|\.(00?|0{4,})?$", "")
        good = _matches(digits, r"^-?0{0,40}\d{1,19}$").copy()
        for row in np.flatnonzero(good & (to_numpy(pc.binary_length(digits)) >= 19)).tolist():
            good[row] = -(2**63) <= int(digits[row].as_py()) < 2**63
        values = to_numpy(pc.if_else(pa.array(good), digits, "0").cast(pa.int64()))
        return Cells(values, self._faults(cells, ~good, "an integer that fits in int64"))

    def _faults(self, cells: pa.Array, bad: np.ndarray, expected: str) -> dict[int, str]:
        other, faults = _OTHER[self._decimal or "."], {}
        for row in np.flatnonzero(bad).tolist():
            cell = cells[row].as_py().strip()
            faults[row] = f"{cell!r:.60} is not {expected}" if cell else NO_VALUE
            if is_angle(cell):
                faults[row] += "; write an angle as decimal degrees, negative to the south and west"
            elif re.match(_either_way(other), cell):
                faults[row] += f"; if {other!r} marks thousands, give --thousands {other!r}"
            elif re.fullmatch(rf"[-+]?\d*[{other}]\d+", cell) and self._decimal:
                faults[row] += f"; the file's decimal mark is {self._decimal!r} (--decimal)"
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
    return result
