"""Messages, which go to the logger `annstore`."""

import logging
from collections.abc import Callable

Warn = Callable[[str], object]


def inform(message: str) -> None:
    """Say what was read or done."""
    logging.getLogger("annstore").info("%s", message)


def is_informing() -> bool:
    return logging.getLogger("annstore").isEnabledFor(logging.INFO)


def warn(message: str) -> None:
    """Report something that the user can act on. The message names the action."""
    logging.getLogger("annstore").warning("%s", message)


def ignore(message: str) -> None:
    """In place of either, for a table that the user did not give, or a sample that is read again."""


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
