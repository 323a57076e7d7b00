"""What a caller may say about how to read a file. The command line imports this, so it needs no NumPy."""

from __future__ import annotations

import io
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from annstore.errors import InputError

INFER = "infer"
_SPELT_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class CsvOptions:
    """Each is detected when it is None. The command line has a flag of each name."""

    delimiter: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    encoding: str | None = None
    header_line: int | None = None
    quote: str | None = None
    # INFER, or the name of a type for each of some columns. Without it, kept columns stay text.
    types: str | Mapping[str, str] | None = None

    @property
    def quote_mark(self) -> str | None:
        return None if self.quote == "none" else self.quote or '"'

    @property
    def named_types(self) -> Mapping[str, str]:
        return self.types if isinstance(self.types, Mapping) else {}

    @classmethod
    def parse(cls, *dicts: object) -> CsvOptions:
        """The options in some `csv` arguments. A later one overrides an earlier one."""
        known = [option.name for option in fields(cls)]
        values: dict[str, Any] = {}
        for given in filter(None, dicts):
            if not isinstance(given, Mapping) or not set(given) <= set(known):
                raise InputError(f"csv must be a dict with any of {', '.join(known)}; got {given!r}")
            values.update(given)
        types = _parse_types(values.pop("types", None))
        for name, value in values.items():
            kind, called = (int, "a whole number") if name == "header_line" else (str, "text")
            if value is not None and type(value) is not kind:
                raise InputError(f"the CSV option {name} must be {called}, not {value!r}")
        if values.get("delimiter", "") in _SPELT_DELIMITERS:
            values["delimiter"] = _SPELT_DELIMITERS[values["delimiter"]]
        return cls(**values, types=types)

    def __post_init__(self) -> None:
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


def _parse_types(given: object) -> str | dict[str, str] | None:
    if given is None or given == INFER:
        return given and INFER
    if isinstance(given, Mapping):
        return {str(name): getattr(kind, "__name__", str(kind)) for name, kind in given.items()}
    # A comma within decimal(10, 2) or timestamp[us, tz=UTC] parts nothing.
    pairs = [pair.rpartition(":") for pair in re.split(r",(?! ?\d+\)| ?tz=)", str(given))]
    if not isinstance(given, str) or not all(name and kind for name, _, kind in pairs):
        raise InputError(
            f"--types must be 'infer', or a type for each named column, as in area:float64,code:string; "
            f"not {given!r:.60}"
        )
    return {name.strip(): kind.strip() for name, _, kind in pairs}


@dataclass(frozen=True)
class FileOptions:
    csv: CsvOptions = CsvOptions()
    # Of a workbook and of a GIS file: a name, or a number from 0.
    sheet: str | int | None = None
    layer: str | int | None = None
    # They serve both tables of a join, so a file with only one sheet or layer need not have that name.
    are_shared: bool = False
    # Text among the integer ids of a text file is then a bad row, and does not make them all text.
    skips_bad_rows: bool = False
    # A column of geometries holds shapes, even if its first rows are all points.
    shapes: bool = False
    # What joins their vertices on the sphere. None for what the file declares.
    edges: str | None = None

    def __post_init__(self) -> None:
        if self.edges is not None and not (
            isinstance(self.edges, str) and self.edges in ("planar", "spherical")
        ):
            raise InputError(f"edges must be 'planar' or 'spherical', not {self.edges!r:.60}")
