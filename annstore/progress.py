"""Progress bars, drawn only on a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[int], object]


def no_progress(count: int) -> None:
    pass


@contextmanager
def progress_bar(enabled: bool, label: str, total: int | None, unit: str) -> Iterator[Advance]:
    """Yield a function that advances the bar by a number of units."""
    if not (enabled and sys.stderr is not None and sys.stderr.isatty()):
        yield no_progress
        return
    from tqdm import tqdm

    with tqdm(desc=label, total=total, unit=f" {unit}", unit_scale=True, leave=False) as bar:
        yield bar.update
