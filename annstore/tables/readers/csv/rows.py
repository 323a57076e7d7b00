"""Blocks of lines to columns of text, with the line that each row starts on."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from annstore.errors import InputError
from annstore.tables.columns.arrays import BLANK_ROW
from annstore.tables.readers.csv.dialect import Dialect
from annstore.tables.readers.csv.text import MAX_ROW_CHARACTERS, Text


@dataclass
class Rows:
    columns: list[pa.Array]
    lines: np.ndarray
    faults: dict[int, str] = field(default_factory=dict)


def read_rows(
    text: Text, dialect: Dialect, positions: Sequence[int], label: str, counts_blanks: bool
) -> Iterator[Rows]:
    """The fields at those positions. Arrow parses regular blocks, and Python's slower parser the rest."""
    while text.lines_read < dialect.lines_before_rows and text.line():
        pass
    while True:
        before = text.lines_read
        if not (block := text.block()):
            return
        columns = _parse_regular(block, text.lines_read - before, dialect, positions)
        if columns is not None:
            yield Rows(columns, np.arange(before + 1, text.lines_read + 1))
        elif len(
            (rows := _parse_irregular(block, before, text, dialect, positions, label, counts_blanks)).lines
        ):
            yield rows


def _parse_regular(
    block: str, lines: int, dialect: Dialect, positions: Sequence[int]
) -> list[pa.Array] | None:
    """None unless each line is one whole row with the header's number of fields."""
    if (
        dialect.padded
        or dialect.delimiter == " "
        or not f"{dialect.delimiter}{dialect.quote}".isascii()
        or not positions
    ):
        return None
    names = [str(position) for position in range(len(dialect.names))]
    wanted = [names[position] for position in positions]
    # A quote left open would swallow this extra row, and so show in the count.
    data = (block + dialect.delimiter.join("0" * len(names)) + "\n").encode()
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
            pyarrow.csv.ParseOptions(
                delimiter=dialect.delimiter,
                quote_char=dialect.quote or False,
                newlines_in_values=True,
                ignore_empty_lines=False,
            ),
            pyarrow.csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted
            ),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != lines + 1:
        return None
    columns = [column.combine_chunks()[:lines] for column in table.columns]
    may_be_empty_row = pc.min(pc.binary_length(pc.utf8_trim_whitespace(columns[0]))).as_py() == 0
    return None if may_be_empty_row else columns


class _Lines:
    """A block's lines and, while a quoted field is open, those after the block."""

    def __init__(self, block: str, text: Text) -> None:
        self._block, self._text = io.StringIO(block, newline="").readlines()[::-1], text
        self._overrun = 0
        self.record: list[str] = []

    def __iter__(self) -> Iterator[str]:
        while self._block or self.record:
            line = self._block.pop() if self._block else self._more()
            self.record.append(line)
            yield line

    def _more(self) -> str:
        line = self._text.line()
        self._overrun += len(line)
        if not line or self._overrun > MAX_ROW_CHARACTERS:
            raise csv.Error("it is still open at the end")
        return line


def _parse_irregular(
    block: str,
    before: int,
    text: Text,
    dialect: Dialect,
    positions: Sequence[int],
    label: str,
    counts_blanks: bool,
) -> Rows:
    width = len(dialect.names)
    # A delimiter at the end of the header does not promise a field.
    needed = max((position + 1 for position, name in enumerate(dialect.names) if name), default=0)
    records: list[list[str]] = []
    lines, starts, faults = _Lines(block, text), [], {}
    spacing = " \r\n" + "\t" * (dialect.delimiter != "\t")
    try:
        for cells in dialect.records(lines):
            if len(lines.record) > 1:  # A stray quote, closed by another, would hide the rows between.
                list(dialect.records(lines.record, strict=True))
            if "".join(cells).strip():
                if len(cells) != width and (len(cells) < needed or "".join(cells[width:]).strip()):
                    others = "the header has" if dialect.has_header else "the other rows have"
                    faults[len(records)] = (
                        f"it has {len(cells)} field{'s' * (len(cells) > 1)}, but {others} {width}"
                    )
                    cells = [""] * width
                records.append(cells + [""] * (width - len(cells)))
                starts.append(before + 1)
            elif counts_blanks and lines.record[0].strip(spacing):
                faults[len(records)] = BLANK_ROW
                records.append([""] * width)
                starts.append(before + 1)
            before += len(lines.record)
            lines.record.clear()
    except csv.Error:
        raise InputError(
            f"{label}, line {before + 1}: a quote is opened here and not properly closed; "
            "if quotes are ordinary characters in this file, give --quote none"
        ) from None
    columns = [pa.array([cells[position] for cells in records], pa.string()) for position in positions]
    return Rows(columns, np.array(starts, np.int64), faults)
