"""Changing an index: write records that nothing refers to, switch the manifest, drop the rest."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterable
from typing import Any, Self, TypeVar

from annstore.errors import CorruptIndexError, Error, FormatVersionError, InputError
from annstore.notes import warn
from annstore.storage import header
from annstore.storage.batch import Batch, drop_unreferenced
from annstore.storage.draft import Draft, check_destination, remove_abandoned, with_draft
from annstore.storage.locks import FileLock
from annstore.storage.manifest import MANIFEST_KEY, MAX_SEGMENT, Manifest
from annstore.storage.manifest_json import decode, encode
from annstore.storage.recognise import is_temporary
from annstore.storage.records import Runs, pack_all, unpack
from annstore.storage.snapshot import Snapshot, UncommittedSnapshot, with_snapshot
from annstore.storage.store import Store, resolve

T = TypeVar("T")

_SMALL_COMMIT = 1 << 14


class BaseWriter:
    """What writing a new file and changing an old one have in common."""

    manifest: Manifest
    is_temporary = False
    _path: str
    _lock: FileLock

    @property
    def path(self) -> str:
        return self._path

    def _start(self, manifest: Manifest) -> None:
        self.manifest = manifest
        self._next_segment = manifest.next_segment
        self._batch = Batch()
        self._has_stored = self._has_lost_records = False

    def reserve(self) -> int:
        """Return a segment number that no commit has used."""
        if self._next_segment > MAX_SEGMENT:
            raise InputError("the index has used up its segment numbers; export it and build a new file")
        self._next_segment += 1
        return self._next_segment - 1

    def append(self, segment: int, records: Iterable[tuple[int, bytes]]) -> None:
        """Add (node, frame) pairs to a reserved segment. In ascending order they pack tightest."""
        if not self.manifest.next_segment <= segment < self._next_segment:
            raise ValueError(f"segment {segment} is not reserved")
        rest = iter(records)
        while self._batch.fill(segment, rest):
            self._flush()

    def append_runs(self, segment: int, runs: Runs) -> None:
        """`append`, for records that are not yet compressed."""
        for first, payloads in runs.items():
            self.append(segment, enumerate(map(bytes, pack_all(segment, first, payloads)), first))

    def _flush(self) -> None:
        batch = self._take_batch()
        self._has_stored = self._has_lost_records = True
        self._store(batch)
        self._has_lost_records = False

    def commit(self, manifest: Manifest) -> None:
        """Make `manifest` the index, atomically and durably."""
        numbers, reserved = manifest.numbers(), range(self.manifest.next_segment, self._next_segment)
        if not all(map(reserved.__contains__, set(numbers).difference(self.manifest.numbers()))):
            raise ValueError("the manifest names a segment that is neither live nor reserved")
        generation = self.manifest.generation + 1
        manifest = Manifest(
            manifest.settings, manifest.segments, manifest.next_id, generation, self._next_segment
        )
        frame = encode(manifest)
        # Never store what could not be opened again. A small change adds only counts and coordinates.
        if (
            manifest.settings is not self.manifest.settings
            or self._has_stored
            or self._batch.size > _SMALL_COMMIT
        ):
            manifest = decode(frame, self.manifest)
        self._batch.keep_only(set(numbers))
        self._switch(self._take_batch(), frame, manifest)
        self.manifest = manifest

    def _take_batch(self) -> Batch:
        if self._has_ended():
            raise Error("this write has ended, or belongs to the parent process")
        if self._has_lost_records:
            raise Error("an earlier write of this transaction failed on disk, so none of it can be committed")
        batch, self._batch = self._batch, Batch()
        return batch

    def _has_ended(self) -> bool:
        return not self._lock.held

    def _store(self, batch: Batch) -> None:
        raise NotImplementedError

    def _switch(self, batch: Batch, frame: bytes, manifest: Manifest) -> None:
        raise NotImplementedError


class Writer(BaseWriter):
    """The one writer of an existing index, for the length of a `with` block."""

    def __init__(self, store: Store, timeout: float, is_transaction: bool = False) -> None:
        if not store.writable:
            raise InputError(f"{store.path} is open read-only; open it with mode='r+' to change it")
        self._handle = store
        self._timeout = timeout
        self._untidy = False
        self._environment = store.environment
        self._path = self._environment.path
        self.is_temporary = is_temporary(self._path)
        self._lock = FileLock(self.path)
        self._view: Snapshot | None = None
        # While a caller's own code runs between its writes: the thread that began it.
        self._thread = threading.current_thread() if is_transaction else None

    def view(self, manifest: Manifest) -> Snapshot:
        """Reads a manifest that is not yet committed, until the next view. Other records are given up."""
        self._batch.keep_only(set(manifest.numbers()))
        if self._has_stored or self._has_lost_records:  # A segment may lie partly in the file.
            self._flush()
            self._has_stored = False
        self._close_view()
        self._view = UncommittedSnapshot(self._environment, manifest, dict(self._batch.records))
        return self._view

    def _close_view(self) -> None:
        if self._view is not None:
            self._view.close()

    def apply(self, change: Callable[[Snapshot], T]) -> T:
        """Return change(the newest state), as the writer. Ctrl-C may stop either way out, but not both."""
        try:
            with self:
                return with_snapshot(self._environment, change)
        finally:
            self._finish()

    def __enter__(self) -> Self:
        self._environment.check_in_place()
        self._refuse_to_wait_for_own_thread()
        try:
            self._lock.acquire(self._timeout)
            self._handle.environment.users.add(self)  # the write outlives a close by another thread
            if manifest := self._environment.own_tidy_manifest():
                self._start(manifest)
            else:
                header.inspect(self._lock.fd, self.path)
                self._start(self._transact(self._read_manifest))
                self._sweep()
        except BaseException:
            self._finish()
            raise
        return self

    def _refuse_to_wait_for_own_thread(self) -> None:
        for user in self._environment.users.alive():
            if isinstance(user, Writer) and user._thread is threading.current_thread() and user._lock.held:
                raise InputError(
                    f"this thread has a transaction open on {self.path}, so it would wait for itself; "
                    "write through the transaction, or after its end"
                )

    def __exit__(self, *_: object) -> None:
        try:
            self._close_view()
            if self._lock.held and self._untidy:
                self._sweep()
        except (Error, OSError) as error:
            warn(
                f"unused records stay in {self.path} until the next write, or compact, removes them: {error}"
            )
        finally:
            self._finish()

    def _finish(self) -> None:
        self._close_view()
        self._lock.release()
        self._environment.users.discard(self)
        self._environment.close_if_unused()

    def _store(self, batch: Batch) -> None:
        self._untidy = True
        self._transact(batch.store)

    def _switch(self, batch: Batch, frame: bytes, manifest: Manifest) -> None:
        def switch(txn: Any) -> tuple[int, bool]:
            batch.store(txn, frame)
            return txn.id(), drop_unreferenced(txn, set(manifest.numbers()))

        commit, self._untidy = self._transact(switch)
        self._environment.remember_own(commit, frame, manifest, is_tidy=not self._untidy)

    def _sweep(self) -> None:
        # Ask the file what is live: an interrupt may have come just after a commit.
        while self._transact(lambda txn: drop_unreferenced(txn, set(self._read_manifest(txn).numbers()))):
            pass

    def _read_manifest(self, txn: Any) -> Manifest:
        return self._environment.remember(txn.id() - 1, txn.get(MANIFEST_KEY, b""))

    def _transact(self, change: Callable[[Any], T]) -> T:
        def checked(txn: Any) -> T:
            if header.seal(self._lock.fd, self.path) != txn.id() - 1:
                raise Error(
                    f"{self.path} was changed under another name, copied over while open, or left by a "
                    "commit that failed twice; close it in every process before writing to it"
                )
            outcome = change(txn)
            # A write through a damaged page can lose other records; never commit one that loses this one.
            unpack(0, 0, txn.get(MANIFEST_KEY, b""))
            return outcome

        self._environment.check_in_place()
        result = self._environment.write(checked)
        with contextlib.suppress(OSError, CorruptIndexError):  # the commit stands, and the next one seals it
            header.seal(self._lock.fd, self.path)
        return result


class _FirstWriter(BaseWriter):
    """Writes a file that appears with its first and only commit."""

    def __init__(self, draft: Draft) -> None:
        self._path, self._draft = draft.path, draft
        self._lock = draft.lock
        self._start(Manifest({}, (), 0))

    def _store(self, batch: Batch) -> None:
        self._draft.write(batch.store, batch.size)

    def _switch(self, batch: Batch, frame: bytes, manifest: Manifest) -> None:
        self._draft.write(lambda txn: batch.store(txn, frame), batch.size + len(frame))
        self._draft.publish()


def create(
    path: str | os.PathLike[str], overwrite: bool, timeout: float, write: Callable[[BaseWriter], T]
) -> T:
    """Return write(a writer whose commit becomes the whole index at `path`).

    A sound index is replaced in place, so that its readers move on to the new one.
    """
    target = resolve(path)

    def find_sound() -> Store | None:
        check_destination(target, overwrite)
        return _open_if_sound(target) if overwrite else None

    def write_draft(draft: Draft) -> Store | T:
        return find_sound() or write(_FirstWriter(draft))  # Another process may have built it meanwhile.

    remove_abandoned(target)
    outcome = find_sound() or with_draft(target, overwrite, timeout, write_draft)
    if not isinstance(outcome, Store):
        return outcome
    with outcome as store:
        writer = Writer(store, timeout)
        return writer.apply(lambda _: write(writer))


def _open_if_sound(path: str) -> Store | None:
    try:
        with Store(path, writable=True) as store:
            # Writing trusts the sizes of keys and values, which only reading every record checks.
            store.check_structure()
            store.read(_read_every_record)
            return Store(path, writable=True)
    except (FileNotFoundError, CorruptIndexError, FormatVersionError):
        return None


def _read_every_record(snapshot: Snapshot) -> None:
    for segment in snapshot.manifest.numbers():
        for node in snapshot.nodes(segment):
            snapshot.read(segment, node)
