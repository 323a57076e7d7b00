"""Bytes to blocks of whole lines.

The manual promises that UTF-16 and Windows-1252 need no option, and no library tells those apart reliably. So
the choice of encoding is made here, and `codecs` does the decoding.
"""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Iterator
from typing import IO

from annstore.errors import InputError
from annstore.notes import Warn

BLOCK_CHARACTERS = 1 << 19
MAX_ROW_CHARACTERS = 1 << 24
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_UNDECODED = re.compile("[\udc80-\udcff]")
_DECODED = re.compile("[\x80-\ud7ff\ue000-\U0010ffff]")
# Western words have an accent here and there; other scripts in a code page are runs of high bytes.
_OTHER_SCRIPT = re.compile("[\udc80-\udcff]{4}|[\udc81\udc8d\udc8f\udc90\udc9d]")


def count_lines(text: str) -> int:
    ends = text.count("\n")
    return ends + text.count("\r") - text.count("\r\n") if "\r" in text else ends


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for zeros, letters, encoding in (
        (head[1::2], head[::2], "utf-16-le"),
        (head[::2], head[1::2], "utf-16-be"),
    ):
        if zeros and 2 * zeros.count(0) > len(zeros) and 0 not in letters:
            return encoding
    return None


def blocks(
    stream: IO[bytes], head: bytes, label: str, named: str | None, warn: Warn
) -> Iterator[tuple[str, int]]:
    """Each block with its number of lines. Unmarked text is UTF-8 or, failing that, Windows-1252."""
    # None for as long as the text is ASCII, which reads the same either way.
    encoding, is_guessed, lines = named or _marked_encoding(head), False, 0
    reader = io.TextIOWrapper(stream, encoding or "utf-8", "surrogateescape", newline="")

    def refusal(before: str, cause: str) -> InputError:
        return InputError(f"{label}, line {lines + count_lines(before) + 1}: {cause}")

    while True:
        try:
            text, rest = reader.read(BLOCK_CHARACTERS), reader.readline(MAX_ROW_CHARACTERS)
        except UnicodeError as error:
            raise refusal(
                "", f"the text from here on is not {encoding} ({error}); name its encoding with --encoding"
            ) from None
        text = text + rest if lines else _start_of_text(text + rest, label)
        if len(rest) == MAX_ROW_CHARACTERS:
            raise refusal(text, f"longer than {MAX_ROW_CHARACTERS:,} characters")
        if not text.isascii():
            bad = _UNDECODED.search(text)
            before = text[: bad.start()] if bad else ""
            if bad and encoding:
                raise refusal(before, f"the text is not {encoding}; name its encoding with --encoding")
            if bad or is_guessed:
                if not _may_be_western(text):
                    raise refusal(
                        before,
                        "the text is neither all UTF-8 nor Windows-1252; name its encoding with --encoding",
                    )
                warn(
                    f"{label} is not UTF-8, so it is read as Windows-1252; --encoding names another code page"
                )
                text, is_guessed = text.encode("utf-8", "surrogateescape").decode("cp1252", "replace"), True
            else:
                encoding = encoding or "utf-8"
        if not text.endswith(("\n", "\r")):
            if not (text := text.rstrip("\x1a")):  # DOS ended its files with that character.
                return
            text += "\n"
        yield text, (count := count_lines(text))
        lines += count


def _start_of_text(text: str, label: str) -> str:
    """A stray NUL in a field does not make a file binary, but one in its first line does."""
    if "\0" in text[:4096].partition("\n")[0] or text[:4096].count("\0") > 8:
        raise InputError(
            f"{label}: not a Parquet, Arrow, .npy or CSV file, a workbook, or a GIS file (of a Shapefile, "
            "give the .shp)"
        )
    return text.lstrip("\ufeff")


def _may_be_western(text: str) -> bool:
    """A Windows-1252 pair such as É» is valid UTF-8 by chance, but only now and then."""
    return 50 * len(_DECODED.findall(text)) <= len(_UNDECODED.findall(text)) and not _OTHER_SCRIPT.search(
        text
    )
