"""An open index file."""

import os
import stat
from collections.abc import Callable
from typing import TypeVar

from annstore.errors import CorruptIndexError, InputError
from annstore.storage import attaching, header, manifest_json
from annstore.storage.batch import Batch
from annstore.storage.draft import Draft, check_destination, with_draft
from annstore.storage.environment import Access, Environment
from annstore.storage.failures import StaleSnapshotError
from annstore.storage.locks import is_at
from annstore.storage.snapshot import Snapshot, with_snapshot

__all__ = ["Snapshot", "Store", "resolve"]

T = TypeVar("T")

_READ_ATTEMPTS = 100
_CHECK_ATTEMPTS = 3
_BACKUP_WAIT_SECONDS = 60.0


def resolve(path: str | os.PathLike[str]) -> str:
    """Return the real path, so that all names of an index share one reader table."""
    try:
        return os.path.realpath(os.fsdecode(path))
    except (TypeError, ValueError):
        raise InputError(f"{path!r:.80} is not a file path") from None


class Store:
    """A handle on an index. Any number may be open on one file, in any mix of modes."""

    _environment: Environment | None = None
    held_bytes = 0  # of records that it keeps in memory, which count against the cache

    def __init__(
        self, path: str | os.PathLike[str], *, writable: bool = False, immutable: bool = False
    ) -> None:
        if writable and immutable:
            raise InputError("an index opened with immutable=True cannot be written; use mode 'r'")
        self._path = resolve(path)
        self.writable = writable
        access = Access.WRITE if writable else Access.UNLOCKED if immutable else Access.READ
        self._environment = attaching.attach(self._path, access, self)

    @property
    def path(self) -> str:
        return self._path

    @property
    def environment(self) -> Environment:
        if self._environment is None:
            raise InputError(f"the index {self.path} is closed")
        return self._environment

    def size(self) -> int:
        return os.fstat(self.environment.fd).st_size

    def snapshot(self) -> Snapshot:
        """Return the newest committed state. It stays readable after the store is closed."""
        return Snapshot(self._environment or self.environment, is_lasting=True)

    def read(self, function: Callable[[Snapshot], T]) -> T:
        """Return function(snapshot), starting again if, without locks, a writer overtakes it."""
        attempts = _READ_ATTEMPTS
        while True:
            try:
                return with_snapshot(self._environment or self.environment, function)
            except StaleSnapshotError:
                attempts -= 1
                if not attempts:
                    raise

    def check_structure(self) -> None:
        """Check every page of LMDB's trees without mapping it, or raise CorruptIndexError."""
        opened = self.environment
        for _ in range(_CHECK_ATTEMPTS):
            commit, frame = header.inspect(opened.fd, self.path)
            manifest_json.decode(frame)
            # The snapshot keeps writers from reusing the pages under the walk.
            problems = with_snapshot(opened, lambda _: _walk_pages(opened.readable_path()))
            if not problems:
                return
            if header.inspect(opened.fd, self.path)[0] == commit:
                break
        else:
            if not opened.protected:
                raise StaleSnapshotError(f"{self.path} keeps changing, and cannot be checked without a lock")
        more = f" (and {len(problems) - 1} more)" if len(problems) > 1 else ""
        raise CorruptIndexError(f"{self.path} is damaged: {problems[0]}{more}")

    def backup(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write a tight copy of the newest state, checking each record. It appears whole or not at all."""
        target = resolve(path)
        if is_at(self.environment.fd, target):
            raise InputError(f"cannot back up {self.path} onto itself")
        check_destination(target, overwrite)
        self.check_structure()

        def copy(snapshot: Snapshot) -> None:
            with_draft(target, overwrite, _BACKUP_WAIT_SECONDS, lambda draft: self._copy(snapshot, draft))

        self.read(copy)

    def _copy(self, snapshot: Snapshot, draft: Draft) -> None:
        os.fchmod(draft.lock.fd, stat.S_IMODE(os.fstat(self.environment.fd).st_mode) | stat.S_IWUSR)
        batch = Batch()
        for segment in sorted(snapshot.manifest.numbers()):
            frames = ((node, snapshot.frame(segment, node)) for node in snapshot.nodes(segment))
            while batch.fill(segment, frames):
                draft.write(batch.store, batch.size)
                batch = Batch()
        frame = manifest_json.encode(snapshot.manifest)
        draft.write(lambda txn: batch.store(txn, frame), batch.size + len(frame))
        draft.publish()

    def close(self) -> None:
        opened, self._environment = self._environment, None
        if opened is not None:
            opened.users.discard(self)
            opened.close_if_unused()

    __del__ = close

    def __enter__(self) -> "Store":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _walk_pages(path: str) -> list[str]:
    from lmdb import verify

    try:
        return verify.verify(path, subdir=False)
    except OSError:
        raise
    except Exception as error:  # the checker itself can trip over a page that is bad enough
        return [str(error)]
