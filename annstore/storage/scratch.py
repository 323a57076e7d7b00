"""Spill space for work that does not fit in memory, shared with worker processes through a folder."""

import contextlib
import errno
import os
import shutil
import struct
import tempfile
import threading
import uuid
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO
from urllib.parse import quote

import numpy as np

from annstore.storage.draft import hidden_name
from annstore.storage.failures import DiskError, disk_error
from annstore.storage.locks import FileLock
from annstore.storage.store import resolve

# A spill file is a count, one entry per blob, and the blobs.
_COUNT = struct.Struct("<Q")
_ENTRY = struct.Struct("<QQI")  # offset, size, checksum
_BLOB_OVERHEAD = 48
_OWNER = ".owner"
Blob = bytes | np.ndarray


class Scratch:
    """Named lists of blobs: in memory up to `memory_bytes` in all, and beyond that in files.

    Each Scratch has its own folder inside one per index, and holds a lock on a file beside it.
    A folder whose lock is free was left by a killed process.
    """

    def __init__(
        self,
        index_path: str | os.PathLike[str],
        *,
        folder: str | os.PathLike[str] | None = None,
        memory_bytes: int = 0,
    ) -> None:
        path = resolve(index_path)
        name = hidden_name(path, f"scratch-{os.geteuid()}")
        self._beside = os.path.join(os.path.dirname(path), name)
        self._root = os.path.join(_choose_parent(path, folder), name)
        self._folder = os.path.join(self._root, uuid.uuid4().hex)
        self._memory_bytes = self._room = memory_bytes
        self._may_create = True
        self._owner: FileLock | None = None
        self._in_memory: dict[str, list[bytes | memoryview]] = {}
        self._lock = threading.Lock()

    def __enter__(self) -> "Scratch":
        for root in {self._root, self._beside}:
            _remove_abandoned(root)
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._may_create = False
            self._in_memory.clear()
        if self._owner is not None and self._owner.held:
            with self._owner:
                _remove(self._folder)

    def put(self, name: str, blobs: Sequence[Blob], *, are_handed_over: bool = False) -> None:
        """Store buffers under a name, replacing what it held. Readers see all of them or none.

        Arrays that are handed over are not copied. They must not change, or be part of anything larger.
        """
        views = [_contiguous(blob) for blob in blobs]
        size = sum(view.nbytes + _BLOB_OVERHEAD for view in views)
        with self._lock:
            self._forget(name)
            if self._memory_bytes and size <= self._room:
                self._room -= size
                self._in_memory[name] = [
                    blob if type(blob) is bytes else _held(view, are_handed_over)
                    for blob, view in zip(blobs, views, strict=True)
                ]
                return
        try:
            self._create_folder()
            self._write(self._file(name), views)
        except OSError as error:
            if isinstance(error, FileNotFoundError):
                cause = "The scratch folder is gone, or cannot be reached from this machine"
                raise FileNotFoundError(errno.ENOENT, cause, self._folder) from None
            raise disk_error(error.errno or errno.EIO, self._root) from None

    def get(self, name: str, i: int) -> bytes:
        return bytes(self.view(name, i))

    def view(self, name: str, i: int) -> bytes | memoryview:
        """As `get`, without a copy of what was handed over."""
        blobs = self._in_memory.get(name)
        if blobs is not None:
            return blobs[i]
        with open(self._file(name), "rb", buffering=0) as file:
            return _read_blob(file, range(_read_count(file))[i])

    def all(self, name: str) -> Iterator[bytes]:
        blobs = self._in_memory.get(name)
        if blobs is not None:
            yield from map(bytes, blobs)
            return
        with open(self._file(name), "rb", buffering=0) as file:
            for i in range(_read_count(file)):
                yield _read_blob(file, i)

    def drop(self, name: str) -> None:
        with self._lock:
            self._forget(name)
        with contextlib.suppress(FileNotFoundError):
            os.unlink(self._file(name))

    def __getstate__(self) -> dict[str, Any]:
        if self._memory_bytes:
            raise TypeError("a Scratch that keeps blobs in memory cannot be sent to another process")
        self._create_folder()
        return vars(self) | {"_may_create": False, "_owner": None, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def _forget(self, name: str) -> None:
        self._room += sum(len(blob) + _BLOB_OVERHEAD for blob in self._in_memory.pop(name, ()))

    def _file(self, name: str) -> str:
        return os.path.join(self._folder, quote(name, safe="") + ".spill")

    def _create_folder(self) -> None:
        with self._lock:
            while self._may_create and self._owner is None:
                with contextlib.suppress(FileExistsError):
                    os.mkdir(self._root)
                owner = FileLock(self._folder + _OWNER, create=True)
                try:
                    owner.acquire(10)
                except FileNotFoundError:
                    continue  # another Scratch removed the empty root just now
                self._owner = owner
                os.mkdir(self._folder)

    def _write(self, path: str, views: list[memoryview]) -> None:
        table, offset = [_COUNT.pack(len(views))], _COUNT.size + len(views) * _ENTRY.size
        for view in views:
            table.append(_ENTRY.pack(offset, view.nbytes, zlib.crc32(view)))
            offset += view.nbytes
        partial = os.path.join(self._folder, uuid.uuid4().hex)
        try:
            with open(partial, "xb") as file:
                file.write(b"".join(table))
                file.writelines(views)
            os.rename(partial, path)
        except BaseException:
            with contextlib.suppress(OSError):
                os.unlink(partial)
            raise


def _contiguous(blob: Blob) -> memoryview:
    view = memoryview(blob)  # type: ignore[arg-type, unused-ignore]
    if not view.nbytes or not view.c_contiguous:
        return memoryview(view.tobytes())
    return view


def _held(view: memoryview, is_handed_over: bool) -> bytes | memoryview:
    return view.cast("B").toreadonly() if is_handed_over and view.nbytes else view.tobytes()


def _choose_parent(index_path: str, folder: str | os.PathLike[str] | None) -> str:
    if folder is not None:
        parent = resolve(folder)
        if not os.path.isdir(parent):
            raise FileNotFoundError(errno.ENOENT, "No such scratch folder", parent)
        return parent
    parent = os.path.dirname(index_path)
    return parent if os.access(parent, os.W_OK, effective_ids=True) else tempfile.gettempdir()


def _read_count(file: BinaryIO) -> int:
    return _COUNT.unpack(_read_exactly(file, 0, _COUNT.size))[0]


def _read_blob(file: BinaryIO, i: int) -> bytes:
    offset, size, checksum = _ENTRY.unpack(_read_exactly(file, _COUNT.size + i * _ENTRY.size, _ENTRY.size))
    blob = _read_exactly(file, offset, size)
    if zlib.crc32(blob) != checksum:
        raise DiskError(errno.EIO, "A spill file is damaged", file.name)
    return blob


def _read_exactly(file: BinaryIO, offset: int, size: int) -> bytes:
    if offset + size > os.fstat(file.fileno()).st_size:
        raise DiskError(errno.EIO, "A spill file is truncated", file.name)
    data = os.pread(file.fileno(), size, offset)
    # One read returns 2 GiB at most.
    return data if len(data) == size else data + _read_exactly(file, offset + len(data), size - len(data))


def _remove_abandoned(root: str) -> None:
    with contextlib.suppress(OSError):
        for name in os.listdir(root):
            if name.endswith(_OWNER):
                with contextlib.suppress(OSError), FileLock(os.path.join(root, name)) as lock:
                    lock.acquire(0)
                    _remove(os.path.join(root, name.removesuffix(_OWNER)))
        os.rmdir(root)


def _remove(folder: str) -> None:
    """Rename first, so that workers still running can add nothing; the owner's file goes last."""
    doomed = folder + ".removing"
    with contextlib.suppress(OSError):
        os.rename(folder, doomed)
    for _ in range(3):
        shutil.rmtree(doomed, ignore_errors=True)
        if not os.path.exists(doomed) and not os.path.exists(folder):
            with contextlib.suppress(OSError):
                os.unlink(folder + _OWNER)
                os.rmdir(os.path.dirname(folder))
            return
