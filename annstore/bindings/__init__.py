"""Loads the compiled engine, at the widest instruction set or at the one that ANNSTORE_SIMD names."""

import os
from importlib.util import find_spec
from pathlib import Path

from annstore.errors import InputError

if find_spec(f"{__name__}.engine") is None:
    raise ImportError(
        f"Python found annstore's source code in {Path(__file__).parents[2]}, and its engine is not "
        "compiled there. If you have installed annstore, start Python in another folder. To work in this "
        "one, run `pip install --editable .` in it."
    )

from annstore.bindings import engine as engine

LEVELS = tuple(engine.available_levels())
LEVEL = os.environ.get("ANNSTORE_SIMD") or LEVELS[-1]
if LEVEL not in LEVELS:
    raise InputError(f"ANNSTORE_SIMD is {LEVEL!r}, but this machine runs only {', '.join(LEVELS)}")
engine.use_level(LEVEL)
