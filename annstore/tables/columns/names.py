"""What the name of a column says."""

import re
import unicodedata
from collections.abc import Sequence

_LISTED_NAMES = 12


def loosely(name: str) -> str:
    """A name without the differences of case and spacing that come from typing it."""
    folded = unicodedata.normalize("NFKC", name).casefold().strip(" \t\ufeff\u200b")
    return re.sub(r"[\s_-]+", "_", folded)


def listing(names: Sequence[str]) -> str:
    shown = ", ".join(f"{name!r:.60}" for name in names[:_LISTED_NAMES])
    return shown + (f" and {len(names) - _LISTED_NAMES} more" if len(names) > _LISTED_NAMES else "")
