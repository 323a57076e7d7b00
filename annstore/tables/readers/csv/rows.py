"""Blocks of lines to columns of text, with the line that each row starts on.

Arrow's parser takes every block in which each line is one whole row. It cannot number lines, or read padded
fields and rows of uneven length, which the manual promises, so the `csv` module takes the other blocks.
"""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from annstore.arrays import Ints
from annstore.errors import InputError
from annstore.notes import counted
from annstore.tables.columns.arrays import BLANK_ROW
from annstore.tables.columns.arrow_types import from_texts
from annstore.tables.readers.csv.dialect import Dialect
from annstore.tables.readers.csv.text import MAX_ROW_CHARACTERS


@dataclass
class Rows:
    columns: list[pa.Array]
    lines: Ints
    faults: dict[int, str] = field(default_factory=dict)


@dataclass(frozen=True)
class RowReader:
    dialect: Dialect
    positions: Sequence[int]  # of the fields that are wanted
    label: str
    counts_blank_rows: bool

    def read(self, blocks: Iterable[tuple[str, int]]) -> Iterator[Rows]:
        """`unfinished` holds the lines of a row whose quoted field runs on into the next block."""
        line, unfinished = self.dialect.lines_before_rows, list[str]()
        for number, (block, count) in enumerate(blocks):
            if number == 0:
                block, count = "".join(_lines_of(block)[line:]), count - line
            if not unfinished and (columns := self._with_arrow(block, count)):
                yield Rows(columns, np.arange(line + 1, line + count + 1))
                line += count
                continue
            lines = unfinished + _lines_of(block)
            rows, used = self._with_python(lines, line)
            line, unfinished = line + used, lines[used:]
            if len(rows.lines):
                yield rows
            if sum(map(len, unfinished)) > MAX_ROW_CHARACTERS:
                break
        if unfinished:
            raise self._open_quote(line + 1)

    def _with_arrow(self, block: str, count: int) -> list[pa.Array] | None:
        delimiter, quote = self.dialect.delimiter, self.dialect.quote
        is_regular = not self.dialect.padded and delimiter != " " and f"{delimiter}{quote}".isascii()
        if not (is_regular and count and self.positions):
            return None
        names = [str(position) for position in range(len(self.dialect.names))]
        wanted = [names[position] for position in self.positions]
        # A quote left open would swallow this extra row, and so show in the count.
        data = (block + delimiter.join("0" * len(names)) + "\n").encode()
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
                pyarrow.csv.ParseOptions(
                    delimiter=delimiter,
                    quote_char=quote or False,
                    newlines_in_values=True,
                    ignore_empty_lines=False,
                ),
                pyarrow.csv.ConvertOptions(
                    check_utf8=False, column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted
                ),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != count + 1:
            return None
        columns = table[:count].combine_chunks().to_batches()[0].columns
        may_have_an_empty_row = not pc.min(pc.binary_length(pc.utf8_trim_whitespace(columns[0]))).as_py()
        return None if may_have_an_empty_row else columns

    def _with_python(self, lines: list[str], before: int) -> tuple[Rows, int]:
        """The whole rows in some lines, and how many of the lines they take."""
        dialect, width = self.dialect, len(self.dialect.names)
        # A delimiter at the end of the header does not promise a field.
        needed = max((position + 1 for position, name in enumerate(dialect.names) if name), default=0)
        spacing = " \r\n" if dialect.delimiter == "\t" else " \r\n\t"
        records, starts, faults, used = list[list[str]](), list[int](), {}, 0
        reader = dialect.reader([*lines, "\n"])  # Only a field that is still open reaches the extra line.
        try:
            for cells in filter(None, reader):
                while lines[used] in ("\n", "\r\n", "\r"):
                    used += 1
                if reader.line_num > len(lines):
                    break
                start = used
                if reader.line_num > start + 1:
                    # A stray quote, closed by another, would hide the rows between.
                    list(dialect.reader(lines[start : reader.line_num], strict=True))
                used = reader.line_num
                if not "".join(cells).strip():
                    if not (self.counts_blank_rows and lines[start].strip(spacing)):
                        continue
                    faults[len(records)], cells = BLANK_ROW, []
                elif len(cells) < needed or "".join(cells[width:]).strip():
                    others = "the header has" if dialect.has_header else "the other rows have"
                    faults[len(records)] = f"it has {counted(len(cells), 'field')}, but {others} {width}"
                    cells = []
                records.append(cells + [""] * (width - len(cells)))
                starts.append(before + start + 1)
            else:
                used = len(lines)
        except csv.Error:
            raise self._open_quote(before + used + 1) from None
        columns = [from_texts([cells[at] for cells in records]).cast(pa.string()) for at in self.positions]
        return Rows(columns, np.array(starts, np.int64), faults), used

    def _open_quote(self, line: int) -> InputError:
        return InputError(
            f"{self.label}, line {line}: a quote is opened here and not properly closed; "
            "if quotes are ordinary characters in this file, give --quote none"
        )


def _lines_of(block: str) -> list[str]:
    return io.StringIO(block, newline="").readlines()
