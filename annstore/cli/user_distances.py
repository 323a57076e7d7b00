"""`--distance module:name`. Only a flag names code to import; a file never does."""

import os
import sys
from importlib import import_module

from annstore.distances.catalogue import WITH_A_NUMBER
from annstore.distances.space import Distance
from annstore.errors import InputError


def distance_named(text: str) -> str | Distance:
    """Any other name is left to the library."""
    module, colon, name = text.partition(":")
    if not colon or module in WITH_A_NUMBER or not name.isidentifier():
        return text
    if os.getcwd() not in sys.path:  # as `python -m` would have it, but after everything else
        sys.path.append(os.getcwd())
    try:
        found = getattr(import_module(module.removesuffix(".py")), name)
    except Exception as error:  # The module is the user's, and may fail in any way.
        raise InputError(f"--distance {text}: {type(error).__name__}: {error}") from None
    if not isinstance(found, Distance):
        raise InputError(
            f"--distance {text} must be a Gauge, a Bregman or a Mahalanobis, "
            f"but it is a {type(found).__name__}"
        )
    return found
