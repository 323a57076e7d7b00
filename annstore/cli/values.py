"""Parsers for the values of flags."""

import csv
from argparse import ArgumentTypeError


def names(text: str) -> list[str]:
    """Column names between commas. A name that holds a comma is quoted as in CSV."""
    found = [name.strip() for name in next(csv.reader([text.replace("\n", " ")], skipinitialspace=True))]
    if not found or "" in found:
        raise ArgumentTypeError(f"expected column names between commas, not {text!r}")
    return found


def numbers(text: str, example: str = "2.35,48.86") -> list[float]:
    try:
        return [float(part.replace("\N{MINUS SIGN}", "-")) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"expected numbers between commas, as in {example}, not {text!r}") from None


def periods(text: str) -> list[float]:
    return numbers(text, "24,0")


def box(text: str) -> tuple[list[float], list[float]]:
    corners = numbers(text)
    if len(corners) != 4:
        raise ArgumentTypeError(f"expected the four numbers LEFT,BOTTOM,RIGHT,TOP, not {text!r}")
    return corners[:2], corners[2:]


def length(text: str) -> float | str:
    """A number, or a text such as ``500m`` for the library to read."""
    try:
        return float(text)
    except ValueError:
        return text


def clip(text: str) -> list[float] | str:
    """Numbers between commas, or else the name of a file."""
    try:
        return numbers(text)
    except ArgumentTypeError:
        return text


def switch(text: str) -> bool | str:
    """``auto``, or a yes or a no."""
    word = text.lower()
    if word == "auto":
        return word
    if word not in ("true", "yes", "on", "false", "no", "off"):
        raise ArgumentTypeError(f"expected auto, true or false, not {text!r}")
    return word in ("true", "yes", "on")


def size(text: str) -> int | str:
    """A count of bytes, or a text such as ``512MB`` for the library to read."""
    return int(text) if text.isdecimal() else text
