"""What the readers of workbooks and of GIS files share: an optional library, and a choice among tables."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from types import ModuleType

from annstore.errors import InputError
from annstore.tables.columns.names import listing, loosely


def need(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs {module.replace('_', '-')}: install annstore with its [{extra}] extra"
        ) from None


def choose(path: str, kind: str, wanted: object, names: Sequence[str], takes_the_only: bool) -> str:
    """By name, or by a number from 0."""
    if takes_the_only and len(names) == 1:
        return names[0]
    if isinstance(wanted, str):
        alike = [name for name in names if name == wanted] or [
            name for name in names if loosely(name) == loosely(wanted)
        ]
        if len(alike) == 1:
            return alike[0]
    elif type(wanted) is int and 0 <= wanted < len(names):
        return names[wanted]
    raise InputError(f"{path}: there is no {kind} {wanted!r:.60}; the {kind}s are {listing(names)}")
