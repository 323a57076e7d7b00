"""Checks the arguments of the public functions."""

import contextlib
import math
import numbers
import os
import re
import time
from collections.abc import Iterable, Sized
from functools import lru_cache
from pathlib import Path

import numpy as np

from annstore.arrays import Floats, Shape
from annstore.errors import InputError
from annstore.keys import Key, are_keys
from annstore.labels import label_array
from annstore.tables.columns import lengths, quantities
from annstore.tables.columns.lengths import Length

MAX_K = 1 << 27
_UNITS = {
    "": 1,
    "k": 10**3,
    "m": 10**6,
    "g": 10**9,
    "t": 10**12,
    "ki": 2**10,
    "mi": 2**20,
    "gi": 2**30,
    "ti": 2**40,
}


def number(value: object, name: str, low: float, high: float) -> float:
    if unit := quantities.unit_of(value):
        raise InputError(f"{name} is in {unit}, but must be a plain number, in the index's own units")
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low <= float(value) <= high:
        span = f"from {low:g} to {high:g}" if high < np.inf else f"of at least {low:g}"
        raise InputError(f"{name} must be a number {span}, not {value!r:.80}")
    return float(value)


def length(value: object, name: str) -> float | Length:
    """A plain number is in the index's unit."""
    if isinstance(value, str):
        return lengths.parse(value, name)
    if unit := quantities.unit_of(value):
        return Length(number(np.asarray(value)[()], name, 0, np.inf), unit)
    return number(value, name, 0, np.inf)


def whole_number(value: object, name: str, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high:,}, not {value!r:.80}")
    return int(value)


def worker_count(value: object) -> int:
    """-1 means every core."""
    if isinstance(value, numbers.Integral) and int(value) == -1:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return whole_number(value, "workers", 1, 1024)


def true_false_or_auto(value: object, name: str) -> bool | str:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if not (isinstance(value, str) and value == "auto"):
        raise InputError(f"{name} must be True, False or 'auto', not {value!r:.80}")
    return value


def byte_count(value: object, name: str) -> int:
    if isinstance(value, str):
        match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([kmgt]i?|)b?\s*", value.lower())
        if not match:
            raise InputError(f"{name} must be a number of bytes or a size such as '512MB', not {value!r:.80}")
        value = float(match[1]) * _UNITS[match[2]]
    return int(number(value, name, 0, 2.0**62))


def memory_budget(value: object) -> int:
    """By default a quarter of the memory that the machine, or its container, has free."""
    if value is None:
        return max(32 * 10**6, min(4 * 10**9, _available_memory(int(time.monotonic())) // 4))
    if (budget := byte_count(value, "memory")) == 0:
        raise InputError("memory must be above 0")
    return budget


@lru_cache(maxsize=1)
def _available_memory(second: int) -> int:
    """It is asked once a second at most, since asking takes as long as a small write."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    files = [Path("/sys/fs/cgroup/memory/memory.limit_in_bytes")]
    with contextlib.suppress(OSError):
        limits += [
            1024 * int(kb) for kb in re.findall(r"MemAvailable:\s*(\d+)", Path("/proc/meminfo").read_text())
        ]
        for group in map(Path, re.findall(r"^0::/(.*)", Path("/proc/self/cgroup").read_text(), re.MULTILINE)):
            files += [Path("/sys/fs/cgroup", folder, "memory.max") for folder in (group, *group.parents)]
    for file in files:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(file.read_text()))
    return min(limits)


def real_array(values: object, name: str) -> Floats:
    """What is masked becomes NaN. The caller deals with any unit."""
    values = quantities.bare(values, name)
    try:
        array = (
            np.ma.filled(values.astype(np.float64), np.nan)
            if isinstance(values, np.ma.MaskedArray)
            else np.asarray(values)
        )
        if array.dtype.kind not in "fiubO":
            raise TypeError(f"they are of type {array.dtype}")
        array = np.asarray(array, dtype=np.float64, order="C")
        return array if array.flags.aligned else array.copy()
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None


def point_rows(points: object, dim: int) -> tuple[Floats, Shape]:
    """The points as (m, dim), and the shape that they came in, without its last axis."""
    if isinstance(points, str):
        raise InputError(
            "points must be numbers, a table or shapely's geometries; shapely.from_wkt reads text"
        )
    array = real_array(points, "points")
    if array.shape == (0,):
        return array.reshape(0, dim), (0,)
    if array.ndim == 0:
        raise InputError(f"points must have the shape (..., {dim}), not {array.shape}")
    if array.shape[-1] != dim:
        raise InputError(
            f"the points have {array.shape[-1]} coordinates (shape {array.shape}), but the dimension is {dim}"
        )
    return array.reshape(-1, dim), array.shape[:-1]


def for_each_point(values: np.ndarray, shape: Shape, name: str, what: str) -> np.ndarray:
    """One value for all the points, or one each, as a flat array."""
    count = math.prod(shape)
    if values.shape not in ((), shape, (count,), (*shape, 1)):
        raise InputError(
            f"{name} must be one {what}, or one for each of the {count} points, not of shape {values.shape}"
        )
    return values.ravel().repeat(1 if values.ndim else count)


def radii(r: object, shape: Shape) -> Floats:
    values = real_array(r, "the radius r")
    each = for_each_point(values, shape, "the radius r", "number")
    if not (values >= 0).all():
        raise InputError(f"the radius r must be a number of at least 0, not {values.min()}")
    return each


def limits(k: object, eps: object, max_distance: object) -> tuple[int, float | None, float | Length]:
    return (
        whole_number(k, "k", 1, MAX_K),
        None if eps is None else number(eps, "eps", 0, 1),
        length(max_distance, "max_distance"),
    )


def id_array(ids: object, name: str) -> np.ndarray:
    return shaped_ids(ids, name).ravel()


def key_array(given: object) -> np.ndarray | None:
    """One key or many, as objects. None if these are no keys."""
    if isinstance(given, Key):
        return np.array(given, object)
    if isinstance(given, np.ndarray):
        return (
            np.array(given.tolist(), object)
            if given.dtype.kind in "OUS" and are_keys(given.ravel())
            else None
        )
    if not (isinstance(given, Sized) and isinstance(given, Iterable)):
        return None
    first = next(iter(given), None)
    if isinstance(first, list | tuple | np.ndarray) and are_keys(first):  # rows of them
        return np.array(given, object)
    if not are_keys(given):
        return None
    return label_array(given if hasattr(given, "dtype") or hasattr(given, "to_pylist") else list(given))


def shaped_ids(ids: object, name: str) -> np.ndarray:
    """int64, or keys as objects."""
    if np.ma.is_masked(quantities.bare(ids, name)):
        raise InputError(f"{name} has masked ids; leave them out")
    if (keys := key_array(ids)) is not None:
        return keys
    try:
        array = np.asarray(list(ids) if isinstance(ids, set | frozenset | range) else ids)
        if array.dtype.kind == "O":
            array = np.array(array.tolist())
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of int64 ids or of keys: {error}") from None
    if array.size and (array.dtype.kind not in "iu" or array.max() > np.iinfo(np.int64).max):
        raise InputError(
            f"{name} must be an array of int64 ids or of keys, "
            f"not of {array.dtype} such as {array.flat[0]!r:.40}"
        )
    return array.astype(np.int64)


def periods(value: object) -> list[float] | None:
    """One number, or one for each axis. 0 stands for inf and None too."""
    if value is None:
        return None
    if unit := quantities.unit_of(value):
        raise InputError(f"period is in {unit}, but must be plain numbers, in the coordinates' own units")
    if isinstance(value, list | tuple):
        value = [0 if length is None else length for length in value]
    array = real_array(value, "period")
    if array.ndim > 1 or np.asarray(value).dtype == bool:
        raise InputError(f"period must be a number, or one for each axis, not {value!r:.80}")
    return np.where(array == np.inf, 0.0, array).ravel().tolist()
