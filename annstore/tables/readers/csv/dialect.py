"""A CSV file's delimiter and header, told from its first lines."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from annstore.errors import InputError
from annstore.tables.columns.names import axis_sets, loosely
from annstore.tables.readers.base import EmptyFileError
from annstore.tables.readers.csv.text import MAX_ROW_CHARACTERS
from annstore.tables.readers.csv_options import CsvOptions

# In a tie the first wins: a comma or a space is the likeliest to be inside a field.
_DELIMITERS = "\t;|, "
_SAMPLE_RECORDS, _TITLE_RECORDS = 200, 20
_NUMBER = re.compile(r"\s*[-+\u2212]?[.,]?\d[\d.,\uff0e'\u2019\s]*([eE][-+]?\d+)?\s*")


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    quote: str | None
    # Spaces after a delimiter belong to it.
    padded: bool
    names: tuple[str, ...]
    has_header: bool
    lines_before_rows: int

    def records(self, lines: Iterable[str], strict: bool = False) -> Iterator[list[str]]:
        return _reader(lines, self.delimiter, self.quote, self.padded, strict)


@dataclass(frozen=True)
class _Record:
    cells: list[str]
    lines_before: int
    last_line: int

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell.strip()]

    @property
    def numbers(self) -> int:
        return sum(map(is_number, self.cells))

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith("#")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def _reader(
    lines: Iterable[str], delimiter: str, quote: str | None, padded: bool, strict: bool = False
) -> Any:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_ROW_CHARACTERS))
    return csv.reader(
        lines,
        delimiter=delimiter,
        quotechar=quote,
        quoting=csv.QUOTE_MINIMAL if quote else csv.QUOTE_NONE,
        skipinitialspace=padded or delimiter == " ",
        strict=strict,
    )


def _parse(
    lines: Sequence[str], skipped: int, delimiter: str, quote: str | None, padded: bool = True
) -> list[_Record]:
    reader, records, before = _reader(lines[skipped:], delimiter, quote, padded), [], skipped
    for cells in reader:
        record = _Record(cells, before, skipped + reader.line_num)
        before = record.last_line
        if record.filled:
            records.append(record)
        if len(records) == _SAMPLE_RECORDS:
            break
    return records


def _usual_width(records: Sequence[_Record]) -> tuple[int, int]:
    """The commonest number of fields, and how many records have it. Later records win a tie."""
    widths = Counter(len(record.cells) for record in reversed(records) if not record.is_comment)
    return widths.most_common(1)[0] if widths else (1, 0)


def _names(record: _Record, delimiter: str) -> list[str]:
    names = [cell.strip(" \t\r\n\xa0\ufeff\u200b") for cell in record.cells]
    if delimiter == " " and names[0] == "#":  # As numpy.savetxt writes a header.
        return names[1:]
    return [names[0].removeprefix("# "), *names[1:]]


def _named_header(records: Sequence[_Record], delimiter: str, wanted: Sequence[str]) -> _Record | None:
    """The record that has the columns asked for, if no row of the table comes before it."""
    needed = {loosely(part) for name in wanted for part in name.split(",")}
    width, _ = _usual_width(records)
    found = None
    for record in records if needed else ():
        if needed <= set(map(loosely, _names(record, delimiter))):
            if found is None or len(found.cells) != width == len(record.cells):
                found = record
        elif found is not None and record.numbers and len(record.cells) == width:
            break
    return found


def _choose_delimiter(lines: Sequence[str], skipped: int, quote: str | None, wanted: Sequence[str]) -> str:
    def score(delimiter: str) -> tuple[bool, bool, int]:
        records = _parse(lines, skipped, delimiter, quote)
        width, count = _usual_width(records)
        header = _named_header(records, delimiter, wanted)
        if delimiter == " ":
            spaced = width > 1 and any(record.numbers == width for record in records)
            return header is not None and spaced, False, count if spaced else -1
        # A lone column that is asked for by name may hold decimal commas.
        return header is not None, width > 1, count if width > 1 else 0

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best][2] > 0 or (scores[best][0] and len(wanted) > 1) else ","


def _are_grouped_numbers(lines: Sequence[str]) -> bool:
    """Whether the lines, but for a header of one name, are each a number such as 1,234."""
    rows = lines[1:] if lines and "," not in lines[0] else lines
    return bool(rows) and all(re.fullmatch(r"([-+]?\d{1,3}(,\d{3})*(\.\d*)?)?\s*", line) for line in rows)


def _guess_header(records: Sequence[_Record], delimiter: str, label: str) -> _Record | None:
    """The first record as wide as the table, unless that is a row of numbers. A title is narrower."""
    width, _ = _usual_width(records)
    used = max((len(record.filled) for record in records if len(record.cells) == width), default=1)
    for position, record in enumerate(records):
        above = [earlier for earlier in records[:position] if not earlier.is_comment]
        names = _names(record, delimiter)
        if record.is_comment and (len(names) != width or record.numbers):
            continue
        if not record.numbers and 2 * len(record.filled) > used:
            return record
        if record.numbers == len(record.filled) or (record.numbers and 2 * len(record.filled) > used):
            counting = len(record.filled) > 1 and record.filled == list(map(str, range(len(record.filled))))
            if not above and not counting and record.numbers == len(record.filled):
                return None
            if not above or 2 * len(record.filled) > used:
                line = record.lines_before + 1
                raise InputError(
                    f"{label}, line {line}: cannot tell whether this is the header or a row; give "
                    f"--header-line {line}, or --header-line 0 if there is no header"
                    + ", and check --delimiter"
                    * bool(delimiter)
                )
    return records[0]


def _header_of_axes(records: Sequence[_Record], delimiter: str) -> _Record | None:
    """The first record that names a set of axes, in columns with numbers just below it and none above."""
    for position, (record, below) in enumerate(itertools.pairwise(records)):
        names = _names(record, delimiter)
        for found in axis_sets(names) if len(names) == len(below.cells) else ():
            places = [names.index(name) for name in found.names]
            above = [other for other in records[:position] if len(other.cells) == len(names)]
            is_first = not any(is_number(other.cells[at]) for other in above for at in places)
            if is_first and all(is_number(below.cells[at]) for at in places):
                return next(other for other in [*above, record] if _names(other, delimiter) == names)
        if record.numbers == len(record.cells) or position == _TITLE_RECORDS:
            break
    return None


def _find_header(
    records: Sequence[_Record], delimiter: str, label: str, wanted: Sequence[str]
) -> _Record | None:
    named = _named_header(records, delimiter, wanted) or _header_of_axes(records, delimiter)
    return named or _guess_header(records, delimiter, label)


def header_among(
    rows: Sequence[list[str]], label: str, options: CsvOptions, wanted: Sequence[str]
) -> int | None:
    """Which of the first rows of a sheet is the header, if any."""
    records = [_Record(cells, line, line + 1) for line, cells in enumerate(rows) if "".join(cells).strip()]
    if not records:
        raise EmptyFileError(f"{label}: it is empty")
    if options.header_line is None:
        header = _find_header(records, "", label, wanted)
        return None if header is None else header.lines_before
    if options.header_line and options.header_line not in [record.last_line for record in records]:
        raise InputError(f"{label}: line {options.header_line} is empty")
    return options.header_line - 1 if options.header_line else None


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
    lines = io.StringIO(sample, newline="").readlines()
    declared = re.match(r'"?sep=(.)"?[\s,;]*$', lines[0], re.I) if lines else None  # Excel's hint.
    skipped = options.header_line - 1 if options.header_line else int(declared is not None)
    quote = options.quote_mark
    is_one_column = options.thousands == "," and _are_grouped_numbers(lines[skipped:])
    delimiter = (
        options.delimiter
        or "\t" * is_one_column
        or (declared[1] if declared else _choose_delimiter(lines, skipped, quote, wanted))
    )
    records = _parse(lines, skipped, delimiter, quote)
    if not sample.strip() or not (records or options.header_line):
        raise EmptyFileError(f"{label}: it is empty")
    if options.header_line and (not records or records[0].lines_before != skipped):
        raise InputError(f"{label}: line {options.header_line} is empty")
    if options.header_line is None:
        header = _find_header(records, delimiter, label, wanted)
    else:
        header = records[0] if options.header_line else None
    if header is None:
        comments = list(itertools.takewhile(lambda record: record.is_comment, records))
        start = comments[-1].last_line if comments else skipped
        names = [f"column{number + 1}" for number in range(_usual_width(records)[0])]
        while len(names) > 1 and not any(
            record.cells[len(names) - 1 :] not in ([], [""]) for record in records
        ):
            names.pop()
    else:
        start, names = header.last_line, _names(header, delimiter)
    rows = _parse(lines, start, delimiter, quote, padded=False)
    padded = bool(rows) and _is_padded(rows)
    rows = _parse(lines, start, delimiter, quote) if padded else rows
    return Dialect(delimiter, quote, padded, tuple(names), header is not None, start), [
        row.cells for row in rows
    ]
