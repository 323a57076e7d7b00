"""An on-disk nearest-site index with a proven (1+eps) bound.

The public interface is the names below, annstore.distances, annstore.sklearn, annstore.dask,
annstore.plot and the command line. Every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from annstore.errors import CorruptIndexError, Error, FormatVersionError, InputError, LockTimeoutError

if TYPE_CHECKING:
    from annstore import distances
    from annstore.api.envelope import Envelope
    from annstore.api.files import build, open
    from annstore.api.index import Index
    from annstore.api.joins import join
    from annstore.api.mesh import Mesh
    from annstore.api.output import write
    from annstore.distances.results import MISSING

__version__ = "0.3.0"
__all__ = [
    "MISSING",
    "CorruptIndexError",
    "Envelope",
    "Error",
    "FormatVersionError",
    "Index",
    "InputError",
    "LockTimeoutError",
    "Mesh",
    "build",
    "distances",
    "join",
    "open",
    "write",
]

# Loaded on first use, so that the command line's --help imports no NumPy.
_HOMES = {
    "build": "api.files",
    "open": "api.files",
    "join": "api.joins",
    "write": "api.output",
    "Index": "api.index",
    "Envelope": "api.envelope",
    "Mesh": "api.mesh",
    "MISSING": "distances.results",
}


def __getattr__(name: str) -> Any:
    if name in ("distances", "sklearn", "dask", "plot"):
        return import_module(f"annstore.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'annstore' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"annstore.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
