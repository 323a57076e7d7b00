"""Reading one committed state of an index."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Protocol, TypeVar

from annstore.errors import CorruptIndexError
from annstore.storage.environment import Environment
from annstore.storage.failures import StaleSnapshotError
from annstore.storage.manifest import Manifest
from annstore.storage.pins import Members, Pin
from annstore.storage.readahead import ReadAhead
from annstore.storage.records import KEY, Runs, damaged, unpack, unpack_some

T = TypeVar("T")

_NODES_AT_ONCE = 1024
_ATTEMPTS = 20
_FIRST_FRAMES = 16
_HELD_AT_ONCE = 128
# Frames and their contents stay in the processor's cache, and the allocator keeps their memory.
_FRAME_BYTES_AT_ONCE = 200_000


class Records(Protocol):
    def read(self, segment: int, node: int) -> bytes: ...

    def read_some(self, keys: list[bytes]) -> Sequence[object]: ...


class Snapshot:
    """A manifest and its records, which later commits do not disturb.

    Without locks a writer may reuse any page, so each record is fetched from the newest commit.
    That is sound because segments never change; one that is gone raises StaleSnapshotError.
    """

    __slots__ = ("_environment", "_pin", "_read_ahead", "manifest")

    def __init__(self, environment: Environment, is_lasting: bool = False) -> None:
        self._pin = Pin(is_lasting)
        self._read_ahead: ReadAhead | None = None
        self._environment = environment
        try:
            self.manifest = environment.pin(self._pin)
        except BaseException:
            self.close()
            raise

    def read(self, segment: int, node: int) -> bytes:
        """Return a record's checked payload. Threads may share a snapshot."""
        return self._persist(self._fetch, segment, node)[1]

    def read_some(self, keys: list[bytes]) -> Sequence[object]:
        """Return `unpack_some` of the first few of these records, whose keys ascend.

        One thread fetches at a time, while the others decompress and search.
        """
        try:
            return unpack_some(self._environment.run(self._pin, self._frames, keys))
        except CorruptIndexError:
            return ()  # `read` tells damage from a writer passing by

    def frame(self, segment: int, node: int) -> bytes:
        """Return a record as stored, after checking it."""
        return self._persist(self._fetch, segment, node)[0]

    def nodes(self, segment: int) -> Iterator[int]:
        """Yield a segment's node IDs in ascending order."""
        start = 0
        while nodes := self._persist(self._list, segment, start):
            yield from nodes
            start = nodes[-1] + 1

    def close(self) -> None:
        self._environment.release(self._pin)

    def __enter__(self) -> "Snapshot":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _fetch(self, pin: Pin, segment: int, node: int) -> tuple[bytes, bytes]:
        frame = self._environment.run(pin, _get, KEY.pack(segment, node))
        if frame is None:
            raise damaged(segment, node, "it is missing")
        return frame, unpack(segment, node, frame)

    def _frames(self, txn: Any, keys: list[bytes]) -> list[bytes]:
        self._read_ahead = self._read_ahead or ReadAhead()
        frames = list(map(txn.get, keys[:_FIRST_FRAMES]))
        if all(frames) and len(keys) > _FIRST_FRAMES:
            keys = keys[: _FRAME_BYTES_AT_ONCE * _FIRST_FRAMES // sum(map(len, frames))]
            if self._read_ahead.is_worth_it(keys):
                with self._environment.begin_with_views() as views:
                    self._read_ahead.prepare_for(views, keys)
            frames += map(txn.get, keys[_FIRST_FRAMES:])
        return frames if all(frames) else []

    def _list(self, pin: Pin, segment: int, start: int) -> list[int]:
        nodes = self._environment.run(pin, _nodes_from, (segment, start))
        if not self._environment.protected and self._newest_commit(segment) > pin.commit + 1:
            raise damaged(segment, start, "its page changed while it was read")
        if not nodes and segment not in self._environment.manifest_of(pin).numbers():
            self._newest_commit(segment)  # the list may have ended early because the segment was dropped
        return nodes

    def _persist(self, step: Callable[[Pin, int, int], T], segment: int, node: int) -> T:
        """Run a step, and again if what looked like damage may have been a writer passing by."""
        pin, attempts = self._pin, _ATTEMPTS
        while True:
            try:
                return step(pin, segment, node)
            except CorruptIndexError as error:
                attempts -= 1
                if self._newest_commit(segment) == pin.commit or not attempts:
                    path = self._environment.path
                    raise (error if path in str(error) else CorruptIndexError(f"{path}: {error}")) from None
                with pin.lock:
                    pin.txn = None

    def _newest_commit(self, segment: int) -> int:
        """Return its number, or raise StaleSnapshotError if it has dropped the segment."""
        newest = Snapshot(self._environment)
        newest.close()
        if segment not in newest.manifest.numbers() and segment in self.manifest.numbers():
            raise StaleSnapshotError(
                f"{self._environment.path} was rewritten during a read that held no lock on it; read it again"
            )
        return newest._pin.commit


class SharedSnapshot(Snapshot):
    """One of several handles on a snapshot, which lasts until all of them are closed."""

    __slots__ = ("__weakref__", "_handles")

    def __init__(self, shared: Snapshot) -> None:
        self._pin, self._environment, self.manifest = shared._pin, shared._environment, shared.manifest
        self._read_ahead = None
        self._handles: Members[SharedSnapshot] = getattr(shared, "_handles", None) or Members()
        self._handles.add(self)

    def close(self) -> None:
        self._handles.discard(self)
        if not self._handles:
            super().close()


class UncommittedSnapshot(Snapshot):
    """What a writer has written so far. Its segments are each wholly in the file, or wholly in `unstored`."""

    __slots__ = ("_by_key", "_unstored")

    def __init__(
        self,
        environment: Environment,
        manifest: Manifest,
        unstored: Mapping[int, Sequence[tuple[bytes, bytes]]],
    ) -> None:
        super().__init__(environment)
        self.manifest, self._unstored = manifest, unstored
        self._by_key: dict[int, dict[bytes, bytes]] = {}

    def read(self, segment: int, node: int) -> bytes:
        if segment not in self._unstored:
            return super().read(segment, node)
        if segment not in self._by_key:
            self._by_key[segment] = dict(self._unstored[segment])
        return unpack(segment, node, self._by_key[segment][KEY.pack(segment, node)])

    def read_some(self, keys: list[bytes]) -> Sequence[object]:
        return () if KEY.unpack(keys[0])[0] in self._unstored else super().read_some(keys)

    def nodes(self, segment: int) -> Iterator[int]:
        if segment not in self._unstored:
            return super().nodes(segment)
        return iter(sorted(KEY.unpack(key)[1] for key, _ in self._unstored[segment]))


class HeldSnapshot(Snapshot):
    """The first commit of a temporary index, while its one segment is only in memory, uncompressed."""

    __slots__ = ("_is_outdated", "_payloads", "runs")

    def __init__(self, manifest: Manifest, runs: Runs) -> None:
        self.manifest, self.runs = manifest, runs
        self._payloads = {
            node: payload for first, run in runs.items() for node, payload in enumerate(run, first)
        }
        self._is_outdated = memoryview(bytearray(8)).cast("Q")

    def read(self, segment: int, node: int) -> bytes:
        return self._payloads[node]

    def read_some(self, keys: list[bytes]) -> Sequence[object]:
        return [self._payloads[KEY.unpack(key)[1]] + key for key in keys[:_HELD_AT_ONCE]]

    def nodes(self, segment: int) -> Iterator[int]:
        return iter(sorted(self._payloads))

    def close(self) -> None:
        pass

    def watch(self, manifest: Manifest) -> tuple[memoryview, int]:
        """As an environment's."""
        return self._is_outdated, 1

    def outdate(self) -> None:
        """The index has a file now, which anyone may change."""
        self._is_outdated[0] = 1


class NewestRecords:
    """Reads without a snapshot, for small calls. Segments never change, so any commit will do.

    What looks like damage may be a writer passing by, so a caller must ask again through a snapshot.
    """

    def __init__(self, environment: Environment) -> None:
        self._environment = environment

    def read(self, segment: int, node: int) -> bytes:
        frame = self._environment.peek(KEY.pack(segment, node))
        if frame is None:
            raise damaged(segment, node, "it is missing")
        return unpack(segment, node, frame)

    def read_some(self, keys: list[bytes]) -> Sequence[object]:
        return with_snapshot(self._environment, lambda snapshot: snapshot.read_some(keys))


def with_snapshot(environment: Environment, function: Callable[[Snapshot], T]) -> T:
    """If Ctrl-C stopped the exit of a lone `with`, the pin would last as long as the traceback."""
    snapshot = Snapshot(environment)
    try:
        with snapshot:
            return function(snapshot)
    finally:
        snapshot.close()


def for_a_stream(take: Callable[[], Snapshot], make: Callable[[Snapshot], T]) -> T:
    """What is made closes the snapshot itself, unless making it fails.

    The snapshot is taken here because Ctrl-C can come as a call begins, and a traceback holds the arguments.
    """
    snapshot = take()
    try:
        return make(snapshot)
    except BaseException:
        snapshot.close()
        raise


def _get(txn: Any, key: bytes) -> bytes | None:
    return txn.get(key)


def _nodes_from(txn: Any, start: tuple[int, int]) -> list[int]:
    segment, node = start
    nodes: list[int] = []
    with txn.cursor() as cursor:
        while len(nodes) < _NODES_AT_ONCE and node < 2**64:
            # LMDB aborts the process if it steps sideways onto a damaged page, but reports one
            # that it meets from above. Most nodes are consecutive, so ask for each by its key.
            key = KEY.pack(segment, node)
            if not cursor.set_key(key):
                if not cursor.set_range(key):
                    break
                if len(cursor.key()) != KEY.size or cursor.key() < key:
                    raise damaged(segment, node, "the keys near it are not valid")
                found, node = KEY.unpack(cursor.key())
                if found != segment:
                    break
            nodes.append(node)
            node += 1
    return nodes
