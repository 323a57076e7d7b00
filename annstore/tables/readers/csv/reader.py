"""A CSV file or pipe as an input."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator, Sequence
from functools import cache
from typing import IO

import pyarrow.compute as pc

from annstore.notes import ignore, warn
from annstore.tables.columns.layout import Column
from annstore.tables.readers import streams
from annstore.tables.readers.base import Fragment, Hints
from annstore.tables.readers.csv import dialect, text
from annstore.tables.readers.csv.cells import TextInput
from annstore.tables.readers.csv.rows import RowReader, Rows


class CsvInput(TextInput):
    """With a `path` the file is opened again for each reading. Without one, the stream is read once."""

    def __init__(
        self, stream: IO[bytes], head: bytes, label: str, hints: Hints, path: str | None = None
    ) -> None:
        self._path, self.portable, encoding = path, path is not None, hints.files.csv.encoding
        blocks = text.blocks(stream, head, label, encoding, ignore if path else cache(warn))
        first = next(blocks, ("", 0))
        self._piped = None if path else (first, blocks)
        self._dialect, rows = dialect.detect(first[0], label, hints.files.csv, hints.wanted)
        super().__init__(label, hints, self._dialect.names, rows)
        self.unnamed, self._delimiter = not self._dialect.has_header, self._dialect.delimiter
        if encoding and _is_garbled_utf8(first[0], encoding):
            warn(
                self.complain(f"it is read as {encoding}, as asked, but seems to be UTF-8; check --encoding")
            )

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_samples": []}

    def fragments(self, columns: Sequence[Column], part_bytes: int) -> list[Fragment]:
        return [Fragment(size=None if self._path is None else 4 * os.path.getsize(self._path))]

    def _blocks(self, is_sample: bool) -> Iterator[tuple[str, int]]:
        with streams.decompressing(self.label):
            if self._piped:
                first, rest = self._piped
                yield from [first] if is_sample else itertools.chain([first], rest)
                return
            with open(str(self._path), "rb") as file:
                head, content = streams.unpack(file, self.label)
                blocks = text.blocks(
                    content, head, self.label, self._options.encoding, ignore if is_sample else cache(warn)
                )
                yield from itertools.islice(blocks, 1 if is_sample else None)

    def _rows(self, columns: Sequence[Column], is_sample: bool) -> Iterator[Rows]:
        wanted = [self._positions[column.name] for column in columns]
        # These have no name, and the first rows had nothing in them.
        unread = [at for at, name in enumerate(self.names) if not name and self._hints.names_every_column]
        positions = list(dict.fromkeys(wanted + unread))
        reader = RowReader(self._dialect, positions, self.label, self._hints.counts_blank_rows)
        blocks = reader.read(self._blocks(is_sample))
        for rows in itertools.islice(blocks, 1 if is_sample else None):
            cells = dict(zip(positions, rows.columns, strict=True))
            for at in [] if is_sample else list(unread):
                if pc.max(pc.binary_length(pc.utf8_trim_whitespace(cells[at]))).as_py():
                    warn(
                        self.complain(
                            f"column {at + 1} has values but no name, so it is left out; "
                            "name it in the header"
                        )
                    )
                    unread.remove(at)
            yield Rows([cells[at] for at in wanted], rows.lines, rows.faults)


def _is_garbled_utf8(sample: str, encoding: str) -> bool:
    try:
        return not sample.isascii() and len(sample.encode(encoding).decode()) < len(sample)
    except UnicodeError:
        return False
