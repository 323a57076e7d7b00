"""The features of a GeoJSON text, one at a time.

`json` decodes each, but cannot stream a collection. ijson can, but refuses files that must be read: those
with NaN, with a tab inside a string, or with record separators between features.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import IO, Any

JsonObject = dict[str, Any]

_BLOCK_CHARACTERS = 1 << 20
# No token but a string is longer, so nothing farther from the end of a block can have been cut by it.
_TOKEN_CHARACTERS = 400
_MARK = re.compile(r"[^\s\x1e]")
_UP_TO_AN_OBJECT = re.compile(r"\s*,\s*(?=\{)")
_SURROGATE = re.compile(r"\\u[dD]")


def features_of(text: IO[str], members: JsonObject) -> Iterator[JsonObject]:
    """Those of a collection or of a sequence. The other members of the first object go into `members`."""
    scanner, is_collection = _Scanner(text), False
    scanner.expect("{")
    for _ in scanner.items_until("}"):
        key = str(scanner.value())
        scanner.expect(":")
        if key == "features" and members.get("type") != "Feature" and scanner.takes("["):
            is_collection = True
            values = (scanner.value() for _ in scanner.items_until("]"))
            yield from (value for value in values if isinstance(value, dict))
        else:
            members[key] = scanner.value()
    if not is_collection:
        yield dict(members)
    while scanner.next_mark():
        feature = scanner.value()
        if is_collection or not isinstance(feature, dict):
            raise ValueError("it holds neither one collection nor a sequence of features")
        yield feature


class _Scanner:
    def __init__(self, text: IO[str]) -> None:
        self._text, self._decoder = text, json.JSONDecoder(strict=False)
        self._buffer, self._position, self._lines_before = "", 0, 0
        self._has_surrogates = False

    def _reads_more(self) -> bool:
        more = self._text.read(max(_BLOCK_CHARACTERS, len(self._buffer) - self._position))
        if more:
            self._lines_before += self._buffer.count("\n", 0, self._position)
            self._buffer, self._position = self._buffer[self._position :] + more, 0
            self._has_surrogates = bool(_SURROGATE.search(self._buffer))
        return bool(more)

    def _error(self, cause: str, position: int) -> ValueError:
        line = self._lines_before + self._buffer.count("\n", 0, position) + 1
        rest = self._buffer[position : position + 30]
        return ValueError(f"{cause} on line {line:,}, " + (f"at {rest!r}" if rest else "where the file ends"))

    def next_mark(self) -> str:
        """The next character that is not a space, or none at the end."""
        while not (found := _MARK.search(self._buffer, self._position)):
            self._position = len(self._buffer)
            if not self._reads_more():
                return ""
        self._position = found.start()
        return found[0]

    def takes(self, mark: str) -> bool:
        is_there = self.next_mark() == mark
        self._position += is_there
        return is_there

    def expect(self, mark: str) -> None:
        if not self.takes(mark):
            raise self._error(f"Expecting {mark!r}", self._position)

    def items_until(self, closing: str) -> Iterator[None]:
        """Stops before each item of an array or an object, which the caller then reads."""
        while not self.takes(closing):
            yield
            # The usual case, in one step.
            while found := _UP_TO_AN_OBJECT.match(self._buffer, self._position):
                self._position = found.end()
                yield
            if self.next_mark() != closing:
                self.expect(",")

    def value(self) -> object:
        if not self._buffer.startswith("{", self._position):
            self.next_mark()
        while True:
            far_from_end = len(self._buffer) - _TOKEN_CHARACTERS
            try:
                value, end = self._decoder.raw_decode(self._buffer, self._position)
            except json.JSONDecodeError as error:
                may_be_cut = error.pos >= far_from_end or error.msg.startswith("Unterminated")
                if may_be_cut and self._reads_more():
                    continue
                raise self._error(error.msg.removesuffix(" at"), error.pos) from None
            if end < far_from_end or not self._reads_more():
                break
        start, self._position = self._position, end
        if self._has_surrogates and _SURROGATE.search(self._buffer, start, end):
            # JavaScript may cut text within an emoji, and Arrow refuses the half that is left.
            spelt = json.dumps(value, ensure_ascii=False).encode("utf-16", "surrogatepass")
            return json.loads(spelt.decode("utf-16", "replace"))
        return value
