"""Territories as a stream of rows, in order of id and in bounded memory."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from typing import TYPE_CHECKING

import numpy as np

from annstore.arrays import Ints
from annstore.bindings import engine
from annstore.construct import spill
from annstore.construct.intake import Sites
from annstore.contents.columns import ColumnReader, columns_to_return
from annstore.contents.matching import matching_sites
from annstore.contents.rows import SiteReader
from annstore.errors import InputError
from annstore.notes import warn
from annstore.options import arguments
from annstore.options.calls import Selection, parse_keep
from annstore.querying import geometries
from annstore.storage.scratch import Scratch
from annstore.tables.clips import Clip
from annstore.tables.output import results, wkb
from annstore.tables.stored import kept
from annstore.territories.forms import form_of
from annstore.territories.pools import Pool
from annstore.territories.region import Extent, default_clip, given_clip, places_of, warn_if_far
from annstore.territories.tiles import Tiling

if TYPE_CHECKING:
    import pyarrow as pa

# These are shares of the clip's diagonal.
_DEFAULT_TOLERANCE, _LEAST_TOLERANCE = 1e-4, 1e-9
_LEAST_DENSE_TOLERANCE = 1e-5  # where lines are measured at points that are a tolerance apart
_SITES_A_BATCH = 4096
_BORDER_WORDS = 6


class Territories:
    def __init__(
        self,
        reader: SiteReader,
        clip: object,
        layer: str | int | None,
        tolerance: object,
        where: object,
        keep: object,
        memory: object,
    ) -> None:
        state = reader.state
        if state.space.dim != 2 or state.space.shapes:
            held = "shapes" if state.space.shapes else f"points in {state.space.dim}-D"
            raise InputError(f"territories are for an index of points in 2-D, but this one holds {held}")
        state.space.require_functions("tracing territories")
        self._reader, self._memory = reader, arguments.memory_budget(memory)
        self._tolerance = None if tolerance is None else arguments.number(tolerance, "tolerance", 0, 1e300)
        self._clip = None if clip is None else given_clip(state, clip, layer)
        if self._clip:
            self._tolerance_in(self._clip)
        self._selection = Selection.parse(None, None, where)
        condition = self._selection.where
        self._sites = matching_sites(
            reader, condition.given if condition else None, self._memory // 16, False
        )
        columns = columns_to_return(state.layout, parse_keep(keep))
        columns = geometries.without_geometries(columns, state.layout.of("coords"))
        keys = {"id": state.id_column} if state.layout.key else {}
        self._stored = ColumnReader(reader, [*columns, *keys.values()]) if columns or keys else None
        typed = keys | {wkb.NAME: geometries.of_index(state, *wkb.POLYGONS)}
        self._table = results.ResultTable(["id", wkb.NAME], columns, [], False, str.casefold, typed)

    def stream(self) -> pa.RecordBatchReader:
        return results.stream(self._table.schema, self._batches(), self._reader.snapshot.close, self._memory)

    def _batches(self) -> Generator[pa.RecordBatch, None, None]:
        reader, state = self._reader, self._reader.state
        with reader.snapshot, Scratch(reader.spill_path, memory_bytes=self._memory // 16) as scratch:
            extent = Extent(state.space.traits.is_on_sphere)
            with closing(self._sites):
                pool = Pool(scratch, state, self._noting(self._sites, extent))
            if not pool.count:
                if self._selection.where:
                    warn("no site satisfies where, so there are no territories; it is not for the clip")
                return
            clip, names = self._clip or default_clip(state, extent), list[str]()
            warn_if_far(clip, extent)
            # Borders come in the order of tiles, and are put in that of ids.
            cuts = np.sort(
                np.concatenate([chunk.ids[_SITES_A_BATCH::_SITES_A_BATCH].copy() for chunk in pool])
            )

            def take(borders: Ints) -> None:
                names.append(f"borders-{len(names)}")
                scratch.put(names[-1], np.split(borders, np.searchsorted(borders[:, 0], cuts)))

            for box in clip.boxes:
                Tiling(reader, self._selection, box, self._tolerance_in(clip), take).trace(pool)
            pool.close()
            for number in range(len(cuts) + 1):
                borders = spill.gather(scratch, names, 0, number, len(cuts) + 1).reshape(-1, _BORDER_WORDS)
                ids, ends, data = engine.polygons_of(borders)
                has_area, polygons = clip.cut(wkb.from_bytes(data, ends))
                yield from self._rows(ids[has_area], polygons)

    def _noting(self, parts: Iterable[Sites], extent: Extent) -> Iterator[Sites]:
        for sites in parts:
            extent.include(places_of(self._reader.state, sites.rows))
            yield sites._replace(kept=None)

    def _tolerance_in(self, clip: Clip) -> float:
        x0, y0, x1, y1 = clip.box
        finest = 16 * engine.RESOLUTION * max(*map(abs, clip.box), 1e-70)
        if min(x1 - x0, y1 - y0) < finest:
            raise InputError(
                f"the clip {clip.box} is too narrow for its coordinates' precision; give a larger one"
            )
        diagonal = math.hypot(x1 - x0, y1 - y0)
        is_dense = form_of(self._reader.state.space) == engine.Form.GRADIENT
        least = max((_LEAST_DENSE_TOLERANCE if is_dense else _LEAST_TOLERANCE) * diagonal, finest)
        if self._tolerance is None:
            return max(_DEFAULT_TOLERANCE * diagonal, least)
        if self._tolerance >= diagonal:
            raise InputError(
                f"a tolerance of {self._tolerance:g} is more than the clip's diagonal, {diagonal:g}; "
                "it is in the unit of the coordinates, so in degrees on the globe"
            )
        if self._tolerance < least and not (
            self._tolerance and self._reader.state.space.has_straight_boundaries
        ):
            raise InputError(f"tolerance must be at least {least:.2g} for this clip, not {self._tolerance:g}")
        return self._tolerance

    def _rows(self, ids: Ints, polygons: pa.Array) -> Iterator[pa.RecordBatch]:
        if not len(ids):
            return
        if self._stored is None:
            yield self._table.batch([ids, polygons], None, None, None)
            return
        for part, table, places in self._stored.gather_in_parts(ids, self._memory // 8):
            stored = kept.take(table, places)
            own = stored.column(stored.num_columns - 1) if self._reader.state.layout.key else ids[part]
            yield self._table.batch([own, polygons[part]], None, stored, None)
