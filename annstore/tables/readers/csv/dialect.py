"""A CSV file's delimiter and header, told from its first lines."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from annstore.errors import InputError
from annstore.tables.columns.names import axis_sets, loosely
from annstore.tables.options import CsvOptions
from annstore.tables.readers.base import EmptyFileError
from annstore.tables.readers.csv.text import MAX_ROW_CHARACTERS

if TYPE_CHECKING:
    from _csv import Reader

# In a tie the first wins: a comma or a space is the likeliest to be inside a field.
_DELIMITERS = "\t;|, "
_SAMPLE_RECORDS, _TITLE_RECORDS = 200, 20
_NUMBER = re.compile(r"\s*[-+\u2212]?[.,]?\d[\d.,\uff0e'\u2019\s]*([eE][-+]?\d+)?\s*")
# Lines of the sample, each with its number from 1.
_Lines = Sequence[tuple[int, str]]


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    quote: str | None
    # Spaces after a delimiter belong to it.
    padded: bool = True
    names: tuple[str, ...] = ()
    has_header: bool = False
    lines_before_rows: int = 0

    def reader(self, lines: Iterable[str], strict: bool = False) -> Reader:
        csv.field_size_limit(max(csv.field_size_limit(), MAX_ROW_CHARACTERS))
        return csv.reader(
            lines,
            delimiter=self.delimiter,
            quotechar=self.quote,
            quoting=csv.QUOTE_MINIMAL if self.quote else csv.QUOTE_NONE,
            skipinitialspace=self.padded or self.delimiter == " ",
            strict=strict,
        )


@dataclass(frozen=True)
class _Record:
    cells: list[str]
    first_line: int
    last_line: int
    is_spaced: bool = False  # Its delimiter is a space.

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell.strip()]

    @cached_property
    def numbers(self) -> int:
        return sum(map(is_number, self.cells))

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith("#")

    @cached_property
    def names(self) -> list[str]:
        names = [cell.strip(" \t\r\n\xa0\ufeff\u200b") for cell in self.cells]
        if self.is_spaced and names[0] == "#":  # As numpy.savetxt writes a header.
            return names[1:]
        return [names[0].removeprefix("# "), *names[1:]]


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def _records(lines: _Lines, dialect: Dialect) -> list[_Record]:
    reader, records, start = dialect.reader(text for _, text in lines), [], 0
    for cells in reader:
        record = _Record(cells, lines[start][0], lines[reader.line_num - 1][0], dialect.delimiter == " ")
        start = reader.line_num
        if record.filled:
            records.append(record)
        if len(records) == _SAMPLE_RECORDS:
            break
    return records


def _usual_width(records: Sequence[_Record]) -> tuple[int, int]:
    """The commonest number of fields, and how many records have it. Later records win a tie."""
    widths = Counter(len(record.cells) for record in reversed(records) if not record.is_comment)
    return widths.most_common(1)[0] if widths else (1, 0)


def _choose_delimiter(lines: _Lines, options: CsvOptions, wanted: Sequence[str]) -> str:
    if options.thousands == "," and _are_grouped_numbers([text for _, text in lines]):
        return "\t"  # There is one column, so any delimiter but the comma will do.

    def score(delimiter: str) -> tuple[bool, bool, int]:
        records = _records(lines, Dialect(delimiter, options.quote_mark))
        width, count = _usual_width(records)
        has_header = _header_of_names(records, wanted) is not None
        if delimiter == " ":
            is_spaced = width > 1 and any(record.numbers == width for record in records)
            return has_header and is_spaced, False, count if is_spaced else -1
        # A lone column that is asked for by name may hold decimal commas.
        return has_header, width > 1, count if width > 1 else 0

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    has_header, _, count = scores[best]
    return best if count > 0 or (has_header and len(wanted) > 1) else ","


def _are_grouped_numbers(lines: Sequence[str]) -> bool:
    """Whether the lines, but for a header of one name, are each a number such as 1,234."""
    rows = lines[1:] if lines and "," not in lines[0] else lines
    return bool(rows) and all(re.fullmatch(r"([-+]?\d{1,3}(,\d{3})*(\.\d*)?)?\s*", line) for line in rows)


def _header_of_names(records: Sequence[_Record], wanted: Sequence[str]) -> _Record | None:
    """The record that has the columns asked for, if no row of the table comes before it."""
    needed = {loosely(part) for name in wanted for part in name.split(",")}
    width, _ = _usual_width(records)
    found = None
    for record in records if needed else ():
        if len(record.cells) >= len(needed) and needed <= set(map(loosely, record.names)):
            if found is None or len(found.cells) != width == len(record.cells):
                found = record
        elif found is not None and len(record.cells) == width and record.numbers:
            break
    return found


def _header_of_axes(records: Sequence[_Record]) -> _Record | None:
    """The first record that names a set of axes, in columns with numbers just below it and none above."""
    for position, (record, below) in enumerate(itertools.pairwise(records)):
        names = record.names
        for found in axis_sets(names) if len(names) == len(below.cells) else ():
            places = [names.index(name) for name in found.names]
            above = [other for other in records[:position] if len(other.cells) == len(names)]
            is_first = not any(is_number(other.cells[at]) for other in above for at in places)
            if is_first and all(is_number(below.cells[at]) for at in places):
                return next(other for other in [*above, record] if other.names == names)
        if record.numbers == len(record.cells) or position == _TITLE_RECORDS:
            break
    return None


def _header_by_shape(records: Sequence[_Record], label: str) -> _Record | None:
    """The first record as wide as the table, unless that is a row of numbers. A title is narrower."""
    width, _ = _usual_width(records)
    used = max((len(record.filled) for record in records if len(record.cells) == width), default=1)
    for position, record in enumerate(records):
        if record.is_comment and (len(record.names) != width or record.numbers):
            continue
        is_wide, is_all_numbers = 2 * len(record.filled) > used, record.numbers == len(record.filled)
        is_first = all(earlier.is_comment for earlier in records[:position])
        is_counting = len(record.filled) > 1 and record.filled == list(map(str, range(len(record.filled))))
        if is_wide and not record.numbers:
            return record
        if is_first and is_all_numbers and not is_counting:  # pandas calls its columns 0, 1, 2
            return None
        if is_wide or (is_first and is_all_numbers):
            raise InputError(
                f"{label}, line {record.first_line}: cannot tell whether this is the header or a row; give "
                f"--header-line {record.first_line}, or --header-line 0 if there is no header, and for a CSV "
                "file check --delimiter"
            )
    return records[0]


def _find_header(
    records: Sequence[_Record], label: str, line: int | None, wanted: Sequence[str]
) -> _Record | None:
    if not (records or line):
        raise EmptyFileError(f"{label}: it is empty")
    if line is None:
        return (
            _header_of_names(records, wanted) or _header_of_axes(records) or _header_by_shape(records, label)
        )
    header = next((record for record in records if record.first_line == line), None)
    if line and header is None:
        raise InputError(f"{label}: line {line} is empty")
    return header


def header_among(rows: Sequence[list[str]], label: str, options: CsvOptions, wanted: Sequence[str]) -> int:
    """The line of a sheet's header, from 1, or 0 if it has none."""
    records = [_Record(cells, line, line) for line, cells in enumerate(rows, 1) if "".join(cells).strip()]
    header = _find_header(records, label, options.header_line, wanted)
    return header.first_line if header else 0


def _is_padded(records: Sequence[_Record]) -> bool:
    """Whether most rows have a space after every delimiter, or before a quote."""
    spaced = sum(all(cell.startswith(" ") for cell in record.cells[1:] if cell) for record in records)
    quoted = any(cell.startswith(' "') for record in records for cell in record.cells[1:])
    return quoted or (2 * spaced > len(records) and len(records[0].cells) > 1)


def detect(
    sample: str, label: str, options: CsvOptions, wanted: Sequence[str]
) -> tuple[Dialect, list[list[str]]]:
    """The dialect, and the first rows below the header."""
    if re.match(r'\s*(\[\s*)?\{\s*"|\s*<[?!a-z]', sample) and options.delimiter is None:
        raise InputError(
            f"{label}: JSON and XML are not read, except GeoJSON from a plain or zipped file; "
            "convert it to Parquet or CSV"
        )
    if not sample.strip():
        raise EmptyFileError(f"{label}: it is empty")
    declared = re.match(r'"?sep=(.)"?[ \t,;]*[\r\n]', sample, re.I)  # Excel's hint
    skipped = options.header_line - 1 if options.header_line else int(declared is not None)
    # Empty lines and rows are dropped here, once, since the others are parsed with each delimiter.
    nothing = _DELIMITERS + "\r\n"
    numbered = itertools.islice(enumerate(io.StringIO(sample, newline=""), 1), skipped, None)
    lines = [(number, line) for number, line in numbered if line.strip(nothing)]
    delimiter = options.delimiter or (declared[1] if declared else _choose_delimiter(lines, options, wanted))
    records = _records(lines, Dialect(delimiter, options.quote_mark))
    header = _find_header(records, label, options.header_line, wanted)
    if header is None:
        comments = list(itertools.takewhile(lambda record: record.is_comment, records))
        start = comments[-1].last_line if comments else skipped
        names = [f"column{number + 1}" for number in range(_usual_width(records)[0])]
        while len(names) > 1 and all(record.cells[len(names) - 1 :] in ([], [""]) for record in records):
            names.pop()
    else:
        start, names = header.last_line, header.names
    lines = [line for line in lines if line[0] > start]
    is_padded = _is_padded(_records(lines, Dialect(delimiter, options.quote_mark, padded=False)))
    dialect = Dialect(delimiter, options.quote_mark, is_padded, tuple(names), header is not None, start)
    return dialect, [record.cells for record in _records(lines, dialect)]
