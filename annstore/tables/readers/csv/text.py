"""Bytes to whole lines of text, in the encoding that the file marks or the user names."""

from __future__ import annotations

import codecs
import io
import re
from typing import IO

from annstore.errors import InputError
from annstore.notes import note

BLOCK_CHARACTERS = 1 << 19
MAX_ROW_CHARACTERS = 1 << 24
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
_DECODED = re.compile("[\x80-\ud7ff\ue000-\U0010ffff]")
# Western words have an accent here and there; other scripts in a code page are runs of high bytes.
_OTHER_SCRIPT = re.compile("[\udc80-\udcff]{4}|[\udc81\udc8d\udc8f\udc90\udc9d]")


def count_lines(text: str) -> int:
    ends = text.count("\n")
    return ends + text.count("\r") - text.count("\r\n") if "\r" in text else ends


def _is_binary(start: str) -> bool:
    """A stray NUL in a field does not make a file binary, but one in its first line does."""
    return "\0" in start.partition("\n")[0] or start.count("\0") > 8


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for zeros, letters, encoding in (
        (head[1::2], head[::2], "utf-16-le"),
        (head[::2], head[1::2], "utf-16-be"),
    ):
        if zeros and 2 * zeros.count(0) > len(zeros) and 0 not in letters:
            return encoding
    return None


class Text:
    """Hands out whole lines, and counts them. Unmarked text is UTF-8 or, failing that, Windows-1252."""

    def __init__(self, stream: IO[bytes], head: bytes, label: str, encoding: str | None, warn: bool) -> None:
        self._label, self._warn = label, warn
        encoding = encoding or _marked_encoding(head)
        # None for as long as the text is ASCII, which reads the same either way.
        self._encoding = encoding
        self.guessed = False
        self._stream = io.TextIOWrapper(stream, encoding or "utf-8", "surrogateescape", newline="")
        self._returned = io.StringIO()
        self.lines_read = 0

    def block(self) -> str:
        return self._counted(self._returned.read() or self._read(BLOCK_CHARACTERS))

    def line(self) -> str:
        return self._counted(self._returned.readline() or self._read(0))

    def put_back(self, block: str) -> None:
        self._returned = io.StringIO(block, newline="")
        self.lines_read -= count_lines(block)

    def _counted(self, text: str) -> str:
        self.lines_read += count_lines(text)
        return text

    def _read(self, size: int) -> str:
        try:
            text = self._stream.read(size)
            rest = self._stream.readline(MAX_ROW_CHARACTERS)
        except UnicodeError as error:
            raise self._wrong_encoding(
                self.lines_read + 1, f"from here on is not {self._encoding} ({error})"
            ) from None
        if not self.lines_read and _is_binary(text[:4096]):
            raise InputError(
                f"{self._label}: not a Parquet, Arrow, .npy or CSV file, a workbook, or a GIS file "
                "(of a Shapefile, give the .shp)"
            )
        text = self._decode(text + rest)
        if len(rest) == MAX_ROW_CHARACTERS:
            line = self.lines_read + count_lines(text) + 1
            raise InputError(f"{self._label}, line {line}: longer than {MAX_ROW_CHARACTERS:,} characters")
        if not self.lines_read:
            text = text.lstrip("\ufeff")
        if not text.endswith(("\n", "\r")):
            text = text.rstrip("\x1a")  # DOS ended its files so.
            text += "\n" * bool(text)
        return text

    def _decode(self, text: str) -> str:
        if text.isascii():
            return text
        bad = _UNDECODED.search(text)
        if bad is None and not self.guessed:
            self._encoding = self._encoding or "utf-8"
            return text
        line = self.lines_read + count_lines(text[: bad.start() if bad else 0]) + 1
        if self._encoding is not None and not self.guessed:
            raise self._wrong_encoding(line, f"is not {self._encoding}")
        valid = len(_DECODED.findall(text))
        invalid = len(_UNDECODED.findall(text))
        # A Windows-1252 pair such as É» is valid UTF-8 by chance, but only now and then.
        if 50 * valid > invalid or _OTHER_SCRIPT.search(text):
            raise self._wrong_encoding(line, "is neither all UTF-8 nor Windows-1252")
        if self._warn and not self.guessed:
            note(
                f"{self._label} is not UTF-8, so it is read as Windows-1252; "
                "--encoding names another code page"
            )
        self._encoding, self.guessed = "cp1252", True
        return text.encode("utf-8", "surrogateescape").decode("cp1252", "replace")

    def _wrong_encoding(self, line: int, cause: str) -> InputError:
        return InputError(f"{self._label}, line {line}: the text {cause}; name its encoding with --encoding")
