"""A path in a folder of its own, which does not outlast its process, however that ends."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Callable

from annstore.storage.store import resolve
from annstore.storage.watcher import make_folder

_NAME = "index.ann"


class TemporaryPath:
    """The folder goes with the last reference to this, or at exit. A forked child leaves it alone.

    A folder in `TMPDIR` is made only once the path is used. One in a given `parent` is made at once, so that
    a wrong parent is reported at once.
    """

    def __init__(self, parent: str | os.PathLike[str] | None) -> None:
        self._parent = tempfile.gettempdir() if parent is None else parent
        # Of each thread that has made one. The first counts.
        self._made: list[tuple[str, Callable[[], object]]] = []
        if parent is not None:
            self.make()

    @property
    def is_made(self) -> bool:
        return bool(self._made)

    def make(self) -> str:
        if not self._made:
            root = resolve(self._parent)
            try:
                folder = make_folder(root)
            except OSError as error:
                raise OSError(error.errno, error.strerror, root) from None
            remove = weakref.finalize(self, _remove, folder, os.getpid())
            self._made.append((os.path.join(folder, _NAME), remove))
        return self._made[0][0]

    __fspath__ = make

    def name(self) -> str:
        """For messages. It makes no folder."""
        return self._made[0][0] if self._made else os.path.join(self._parent, "annstore-unsaved", _NAME)

    def remove(self) -> None:
        for _, remove in self._made:
            remove()


def _remove(folder: str, owner: int) -> None:
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)
