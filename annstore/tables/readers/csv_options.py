"""What a user may say about a CSV file when it cannot be told from the file."""

from __future__ import annotations

import io
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from annstore.errors import InputError

_SPELT_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " "}


def _option(meaning: str) -> Any:
    return field(default=None, metadata={"help": meaning})


@dataclass(frozen=True)
class CsvOptions:
    """Each is detected when it is None. The command line has a flag of each name."""

    delimiter: str | None = _option("the character between fields, or 'tab' or 'space'")
    decimal: str | None = _option("the decimal mark, '.' or ','")
    thousands: str | None = _option("the mark between groups of digits, as in 1,234,567")
    encoding: str | None = _option("the text encoding, such as utf-8, cp1250 or shift_jis")
    header_line: int | None = _option("the line of the header, from 1; 0 if there is none")
    quote: str | None = _option("the character around quoted fields (default \"), or 'none'")

    @property
    def quote_mark(self) -> str | None:
        return None if self.quote == "none" else self.quote or '"'

    @classmethod
    def parse(cls, given: Mapping[str, Any] | None) -> CsvOptions:
        if not given:
            return cls()
        known = [option.name for option in fields(cls)]
        if not isinstance(given, Mapping) or not set(given) <= set(known):
            raise InputError(f"csv must be a dict with any of {', '.join(known)}; got {given!r}")
        values = {name: value for name, value in given.items() if value is not None}
        for name, value in values.items():
            kind, called = (int, "a whole number") if name == "header_line" else (str, "text")
            if type(value) is not kind:
                raise InputError(f"the CSV option {name} must be {called}, not {value!r}")
        if "delimiter" in values:
            values["delimiter"] = _SPELT_DELIMITERS.get(values["delimiter"], values["delimiter"])
        options = cls(**values)
        options._check()
        return options

    def _check(self) -> None:
        for name, mark in (("delimiter", self.delimiter), ("thousands", self.thousands)):
            if mark is not None and (len(mark) != 1 or mark in '"\r\n' or mark.isalnum()):
                raise InputError(f"--{name} must be one mark, such as ',' or ';', not {mark!r}")
        mark = self.quote
        if mark is not None and mark != "none" and (len(mark) != 1 or mark.isspace() or mark.isalnum()):
            raise InputError(f"--quote must be one mark, or 'none', not {mark!r}")
        if self.quote is not None and self.quote in (self.delimiter or "\t;|,"):
            raise InputError("--quote must differ from the delimiter")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not {self.decimal!r}")
        if self.decimal is not None and self.decimal == self.thousands:
            raise InputError("--decimal and --thousands must differ")
        if self.header_line is not None and self.header_line < 0:
            raise InputError("--header-line counts from 1, and is 0 for a file without a header")
        try:
            io.TextIOWrapper(io.BytesIO(), self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"--encoding {self.encoding!r} is not a known text encoding") from None
