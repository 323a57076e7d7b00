"""The ``annstore`` command. Nothing heavy is imported until the arguments are understood."""

import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import FrameType

from annstore.cli.messages import describe_error, in_flags, say, say_what_waits, waiting
from annstore.cli.parser import make_parser
from annstore.errors import Error

__all__ = ["main"]

_MISTAKE = 2
_SIGNALLED = 128  # Shells add the signal's number to this.
_SIGPIPE = 13


class _Terminated(KeyboardInterrupt):
    """SIGTERM, raised like Ctrl-C so that the same clean-up runs."""


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        message = in_flags(record.getMessage())
        if record.levelno >= logging.WARNING:
            say(f"annstore: note: {message}")
        elif sys.stderr.isatty():
            say(message)
        else:
            waiting.append(message)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # The caller closed it.
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
    try:
        with _notes_on_stderr(), _orderly_termination():
            status = _run(argv)
            sys.stdout.flush()
            say_what_waits()
            return status
    except BrokenPipeError:
        _abandon_stdout()
        return _SIGNALLED + _SIGPIPE
    except _Terminated:
        return _SIGNALLED + signal.SIGTERM
    except KeyboardInterrupt:
        say("annstore: interrupted")
        return _SIGNALLED + signal.SIGINT
    except (Error, OSError, MemoryError) as error:
        say(f"annstore: error: {describe_error(error)}")
        try:
            sys.stdout.flush()
        except OSError:
            _abandon_stdout()
        return _MISTAKE


def _run(argv: Sequence[str] | None) -> int:
    parser = make_parser()
    try:
        arguments = parser.parse_args(argv)
    except SystemExit as finished:  # --help and --version
        return int(finished.code or 0)
    if arguments.command is None:
        parser.print_help(sys.stderr)
        return _MISTAKE
    from annstore.cli import commands, user_distances

    if "distance" in arguments:
        arguments.distance = user_distances.distance_named(arguments.distance)
    return getattr(commands, arguments.command)(arguments) or 0


def _abandon_stdout() -> None:
    """Python flushes again at exit, and would report the same failure with a traceback."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def _notes_on_stderr() -> Iterator[None]:
    logger, handler = logging.getLogger("annstore"), _Notes()
    logger.addHandler(handler)
    level = logger.level
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *where, **more: logger.warning("%s", message)
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        waiting.clear()


@contextmanager
def _orderly_termination() -> Iterator[None]:
    def terminate(number: int, frame: FrameType | None) -> None:
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
