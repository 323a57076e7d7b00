"""What the command says to a person: errors, summaries and the description of an index."""

import re
import sys
import unicodedata
from collections.abc import Mapping

# Advice that the library words for Python callers, and the same for the command line.
_FLAGS = {
    "distance='geographic'": "--distance geographic",
    "distance='euclidean'": "--distance euclidean",
    "shapes=True": "--shapes",
    "edges='spherical'": "--edges spherical",
    "replace=True": "--replace",
    "skip_bad_rows=True": "--skip-bad-rows",
    "diagram=True": "--diagram true",
    "diagram='auto'": "--diagram auto",
}
# Summaries that are not yet written. In a script's log, a failed command leaves only the line of its error.
waiting: list[str] = []
_KEYWORD = re.compile("|".join(_FLAGS))


def one_line(text: str) -> str:
    """Escape line breaks and control characters, which may come from a user's file."""
    return "".join(
        ascii(character)[1:-1] if unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") else character
        for character in text
    )


def say(text: str) -> None:
    """Write one line to standard error, after any that were waiting."""
    waiting.append(text)
    say_what_waits()


def say_what_waits() -> None:
    while waiting:
        print(one_line(waiting.pop(0)), file=sys.stderr)


def show(text: str = "") -> None:
    """Write one line to standard output, whatever characters its encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(one_line(text).encode(encoding, "backslashreplace").decode(encoding))


def describe_error(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "out of memory: ask for less at once, or lower --memory"
    if isinstance(error, OSError) and error.strerror:
        cause = error.strerror.replace("use overwrite ", "use --overwrite ")
        return f"{error.filename}: {cause}" if error.filename else cause
    return in_flags(str(error))


def in_flags(advice: str) -> str:
    return _KEYWORD.sub(lambda match: _FLAGS[match[0]], advice)


def file_size(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.2f} TB"


def show_facts(facts: Mapping[str, object]) -> None:
    """Print a dictionary such as ``Index.info()``, one entry to a line."""
    width = max(map(len, facts), default=0)
    for name, value in facts.items():
        if name == "notes" and isinstance(value, list):
            lines = value
        elif name == "bytes" and isinstance(value, int):
            lines = [f"{value:,} ({file_size(value)})"]
        elif name == "bounds" and isinstance(value, list):
            lines = [f"{_readable(value[0])} to {_readable(value[1])}"]
        else:
            lines = [_readable(value)]
        for line in lines:
            show(f"{name:<{width}}  {line}")


def _readable(value: object) -> str:
    if value is None:
        return "none"
    if isinstance(value, Mapping):
        parts = (f"{name} {_readable(part)}" for name, part in value.items() if part not in (None, []))
        return "; ".join(parts) or "none"
    if isinstance(value, list | tuple):
        return ", ".join(map(_readable, value))
    if isinstance(value, float):
        return f"{value:.7g}"
    return f"{value:,}" if type(value) is int else str(value)
