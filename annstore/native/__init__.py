"""Loads the build of the engine that suits this processor, or the one that ANNSTORE_SIMD names."""

import os
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from annstore.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_portable = import_module(f"{__name__}.portable.engine")
LEVELS = tuple(
    level
    for level in ("portable", "avx2", "avx512")
    if _portable.cpu_runs(level) and find_spec(f"{__name__}.{level}.engine")
)
LEVEL = os.environ.get("ANNSTORE_SIMD") or LEVELS[-1]
if LEVEL not in LEVELS:
    raise InputError(f"ANNSTORE_SIMD is {LEVEL!r}, but this machine runs only {', '.join(LEVELS)}")

if TYPE_CHECKING:
    from annstore.native import engine as engine
else:
    engine = import_module(f"{__name__}.{LEVEL}.engine")
