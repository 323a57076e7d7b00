"""What every task of one segment's build is given, and how tasks are run."""

import os
import struct
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, chain, compress, count, pairwise
from typing import Protocol, TypeVar, cast, runtime_checkable

from annstore.bindings import engine
from annstore.distances.space import Space
from annstore.errors import Error
from annstore.progress import Advance, no_progress
from annstore.search.host import Host
from annstore.storage import numbering, records
from annstore.storage.scratch import Scratch

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)

MAX_REGION = 1 << 18
_MIN_REGION = 1 << 10
_FRAMES_PER_BUNDLE = 64
# Witnesses stored for each site, by dimension, on ordinary data.
_COPIES = {1: 1.2, 2: 1.6, 3: 4, 4: 8}


class Pending(Protocol[T_co]):
    """A future, of Dask or of `concurrent.futures`."""

    def result(self) -> T_co: ...

    def cancel(self) -> object: ...


class Executor(Protocol):
    """A Dask client, or a `concurrent.futures.Executor`."""

    def submit(self, function: Callable[..., T], /, *arguments: object) -> Pending[T]: ...


@runtime_checkable
class _DaskClient(Protocol):
    def submit(self, function: Callable[..., T], /, *arguments: object, pure: bool) -> Pending[T]: ...

    def compute(self, delayed: object) -> object: ...

    def scheduler_info(self) -> object: ...


@dataclass(frozen=True)
class Resources:
    memory: int
    workers: int = 1
    executor: Executor | None = None
    progress: bool = False
    scratch_folder: str | os.PathLike[str] | None = None

    @property
    def task_bytes(self) -> int:
        return int(0.6 * self.memory / (self.workers if self.executor is None else 1))


def region_size(space: Space, task_bytes: int) -> int:
    """The most sites that one task should own."""
    space = space.searched
    each = 32 * space.geometry.site_width + 128 + 32 * _COPIES.get(space.dim, 1) * (space.stored_width + 1)
    return max(_MIN_REGION, min(MAX_REGION, int(task_bytes / each)))


@dataclass
class Job:
    """Tasks read and write only through `scratch`, under names of their own, so any can be run again."""

    space: Space
    scratch: Scratch
    segment: int
    task_bytes: int
    is_stopped: bool = False
    advance: Advance = no_progress

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"advance": no_progress}

    @property
    def region_size(self) -> int:
        return region_size(self.space, self.task_bytes)

    @property
    def chunk_bytes(self) -> int:
        return max(1 << 16, min(1 << 25, self.task_bytes // 12))

    def poll(self) -> None:
        if self.is_stopped:
            raise CancelledError

    def save_records(self, first: int, payloads: Sequence[bytes], is_quick: bool = False) -> int:
        """Compress a task's records, whose node IDs count up from `first`. Returns how many there are."""
        bundles = []
        for start in range(0, len(payloads), _FRAMES_PER_BUNDLE):
            some = payloads[start : start + _FRAMES_PER_BUNDLE]
            frames = list(records.pack_all(self.segment, first + start, some, is_quick))
            if is_quick and max(map(len, frames)) > records.SHARED_PAGE_BYTES:
                # A branch compresses to about half, and a cold query then reads one page for it, not two.
                for at in compress(count(), map(engine.is_cell_branch, some)):
                    frames[at] = records.pack(self.segment, first + start + at, some[at])
            sizes = struct.pack(f"<B{len(frames)}I", len(frames), *map(len, frames))
            bundles.append(b"".join([sizes, *frames]))
        self.scratch.put(records_name(first), bundles)
        return len(payloads)

    def saved_records(self, first: int) -> Iterator[tuple[int, bytes]]:
        bundles = self.scratch.all(records_name(first))
        return enumerate(chain.from_iterable(map(_unbundle, bundles)), first)


class TaskHost(Host):
    """Lets the engine walk a site tree that is still in the scratch space."""

    def __init__(self, job: Job) -> None:
        super().__init__(_SavedRecords(job).read, job.advance)
        self._job = job

    def poll(self, finished: int = 0) -> None:
        self._job.poll()
        super().poll(finished)


class _SavedRecords:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._bundles: dict[int, list[bytes]] = {}

    def read(self, segment: int, node: int) -> bytes:
        number = numbering.split(node)[2]
        bundle, slot = divmod(number, _FRAMES_PER_BUNDLE)
        if node - slot not in self._bundles:
            if len(self._bundles) >= 8:
                del self._bundles[next(iter(self._bundles))]
            self._bundles[node - slot] = _unbundle(self._job.scratch.get(records_name(node - number), bundle))
        return records.unpack(segment, node, self._bundles[node - slot][slot])


def records_name(first: int) -> str:
    return f"records-{first:x}"


def _unbundle(bundle: bytes) -> list[bytes]:
    sizes = struct.unpack_from(f"<{bundle[0]}I", bundle, 1)
    return [bundle[start:stop] for start, stop in pairwise(accumulate(sizes, initial=1 + 4 * len(sizes)))]


class Runner:
    """Runs tasks here, on threads or on an executor, and yields their results in order."""

    def __init__(self, job: Job, executor: Executor | None) -> None:
        self.job, self._executor = job, executor
        self.is_parallel = executor is not None
        self.dask = executor if isinstance(executor, _DaskClient) else None
        self._pending: deque[Pending[object]] = deque()

    def map(self, task: Callable[..., T], arguments: Iterable[tuple[object, ...]]) -> Iterator[T]:
        if self._executor is None:
            for some in arguments:
                yield task(self.job, *some)
            return
        submit = partial(self.dask.submit, pure=False) if self.dask else self._executor.submit
        self._pending.extend(submit(task, self.job, *some) for some in arguments)
        while self._pending:
            try:
                result = self._pending[0].result()
            except CancelledError as error:
                raise Error("the build was cancelled on its executor") from error
            self._pending.popleft()
            yield cast(T, result)

    def stop(self) -> None:
        self.job.is_stopped = True
        while self._pending:
            self._pending.popleft().cancel()


@contextmanager
def running(space: Space, index_path: str, segment: int, resources: Resources) -> Iterator[Runner]:
    """A quarter of the memory holds spills; the tasks that run here at once share most of the rest."""
    is_local = resources.executor is None
    workers = resources.workers if is_local else 1
    in_memory = resources.memory // 4 if is_local else 0
    with Scratch(index_path, folder=resources.scratch_folder, memory_bytes=in_memory) as scratch:
        threads = ThreadPoolExecutor(workers) if workers > 1 else None
        job = Job(space, scratch, segment, resources.task_bytes)
        runner = Runner(job, threads or resources.executor)
        try:
            yield runner
        finally:
            runner.stop()
            if threads:
                threads.shutdown()
