"""Calls for a few points, answered without a snapshot for as long as no commit comes.

Each method declines, with None, whatever is not plainly valid and ready. The general path then answers it, or
says what is wrong. So does a CorruptIndexError from here, since that may be only a writer passing by.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from annstore import keys
from annstore.bindings import engine
from annstore.contents.ids import ids_of, numbers_of_keys
from annstore.contents.lookups import FEW, Lookups
from annstore.contents.rows import SiteReader
from annstore.contents.state import State
from annstore.distances.results import MISSING, Neighbors
from annstore.errors import InputError
from annstore.querying.filters import cached_sites
from annstore.search.host import Host
from annstore.storage.environment import Environment
from annstore.storage.snapshot import HeldSnapshot, NewestRecords

if TYPE_CHECKING:
    from annstore.contents.records import Record, RecordMaker

# In place of the file's commit number, and of the commit at which to stop: this one never comes.
_NO_COMMIT = np.zeros(1, np.uint64), 1


class QuickCalls:
    def __init__(
        self, reader: SiteReader, environment: Environment | HeldSnapshot, watch: tuple[np.ndarray, int]
    ) -> None:
        self.state = state = reader.state
        records = environment if isinstance(environment, HeldSnapshot) else NewestRecords(environment)
        self._lookups = Lookups(state, records)
        self._key = state.layout.key
        self.native = self._native(state.searcher_for(reader.snapshot), self._lookups.host, watch)

    @classmethod
    def of(
        cls, reader: SiteReader, environment: Environment | HeldSnapshot, is_pinned: bool
    ) -> QuickCalls | None:
        """None if Python has a part in each answer. Those of a pinned snapshot outlast any commit."""
        state = reader.state
        if not (state.cache_bytes and state.space.traits.is_native):
            return None
        if is_pinned:
            return cls(reader, environment, _NO_COMMIT)
        watch = environment.watch(state.manifest)
        return watch and cls(reader, environment, (np.asarray(watch[0]), watch[1]))

    def query(
        self,
        points: object,
        k: object,
        eps: object,
        max_distance: object,
        exclude: object,
        where: object,
        workers: object,
    ) -> Neighbors | None:
        found = self._search(points, k, eps, max_distance, exclude, where, workers)
        return Neighbors(found[0], ids_of(self._lookups, found[1])) if found and self._key else found

    def nearest(
        self,
        point: object,
        k: object,
        eps: object,
        max_distance: object,
        exclude: object,
        where: object,
        keep: object,
    ) -> list[Record] | None:
        found = self._search(point, k, eps, max_distance, exclude, where, 1)
        if found is None or found[1].ndim != 1:
            return None
        return records_of(self._lookups, found, keep)

    def _search(
        self,
        points: object,
        k: object,
        eps: object,
        max_distance: object,
        exclude: object,
        where: object,
        workers: object,
    ) -> Neighbors | None:
        native: engine.SmallCalls | None = self.native
        if where is not None:
            native = self._filtered(where) if self.native.is_current() else None
        if exclude is not None and self._key:
            exclude = self._numbers_of(exclude)
            native = None if exclude is None else native
        return None if native is None else native.query(points, k, eps, max_distance, exclude, workers)

    def _filtered(self, where: object) -> engine.SmallCalls | None:
        sites = cached_sites(self.state, where)
        if sites is not None and sites.small_calls is None:
            sites.small_calls = self._native(sites.searcher, sites.host_for(self._lookups), _NO_COMMIT)
        return None if sites is None else sites.small_calls

    def _numbers_of(self, given: object) -> np.ndarray | None:
        listed = [given] if isinstance(given, keys.Key) else given
        if not (self._key and isinstance(listed, list | tuple) and len(listed) <= FEW):
            return None
        try:
            return numbers_of_keys(self._lookups, [keys.to_bytes(key, self._key) for key in listed])
        except InputError:
            return None

    def _native(
        self, searcher: engine.Searcher, host: Host, watch: tuple[np.ndarray, int]
    ) -> engine.SmallCalls:
        space = self.state.space
        domain = space.low.tolist(), space.high.tolist(), space.tiny
        return engine.SmallCalls(searcher, host, Neighbors, self.state.eps, *domain, *watch)


def records_of(lookups: Lookups, found: Neighbors, keep: object) -> list[Record]:
    """The neighbours of one point."""
    record = _maker_for()(lookups.state, keep).record
    pairs = zip(found[1].tolist(), found[0].tolist())  # noqa: B905 - A keyword would slow each call.
    return [record(lookups, number, distance) for number, distance in pairs if number != MISSING]


@cache
def _maker_for() -> Callable[[State, object], RecordMaker]:
    """It needs pyarrow, so it is imported late, and only once."""
    from annstore.contents.records import maker_for

    return maker_for
