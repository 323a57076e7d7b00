"""The live sites, as they went in."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import closing
from typing import TYPE_CHECKING

from annstore.construct.intake import Sites
from annstore.contents.matching import matching_sites
from annstore.contents.rows import SiteReader
from annstore.errors import InputError
from annstore.options.calls import Where
from annstore.querying import geometries
from annstore.tables.output import results, wkb

if TYPE_CHECKING:
    import pyarrow as pa


def exported(
    reader: SiteReader, memory: int, where: Where | None = None
) -> Generator[pa.RecordBatch, None, None]:
    """A wrong `where` is refused at once."""
    live = matching_sites(reader, where.given if where else None, memory)

    def batches() -> Generator[pa.RecordBatch, None, None]:
        with closing(live):
            yield from map(reader.restore, live)

    return batches()


def export(reader: SiteReader, memory: int, where: Where | None) -> pa.RecordBatchReader:
    rows = results.stream(
        reader.state.restorer.schema, exported(reader, memory, where), reader.snapshot.close, memory
    )
    return results.offer_geometry(rows, lambda: _with_geometry(reader, memory, where))


def _with_geometry(reader: SiteReader, memory: int, where: Where | None) -> pa.RecordBatchReader:
    """It takes the place of a column that holds whole points or shapes."""
    state, coords = reader.state, reader.state.layout.of("coords")
    if state.space.dim not in (2, 3):
        raise InputError(f"a geometry is for 2-D or 3-D, but these sites are {state.space.dim}-D")
    replaced = {column.name for column in coords if column.shape}
    names = [name for name in state.layout.order if name not in replaced]
    columns = [state.layout.by_name[name] for name in names]
    table = results.ResultTable([wkb.NAME], columns, [], False, typed={wkb.NAME: geometries.of_sites(state)})

    def batch(sites: Sites) -> pa.RecordBatch:
        restored = reader.restore(sites)
        if state.axes.is_geometry:
            shapes = wkb.from_column(coords[0], restored[coords[0].name], None)
        else:
            shapes = wkb.points(sites.rows[:, state.axes.map_axes], None)
        return table.batch([shapes], None, restored.select(names), None)

    def batches() -> Generator[pa.RecordBatch, None, None]:
        with closing(matching_sites(reader, where.given if where else None, memory)) as live:
            yield from map(batch, live)

    return results.stream(table.schema, batches())
