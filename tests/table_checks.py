"""Reads a source whole, as a build does, for the tests of tables."""

import json
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from annstore.tables import sources
from annstore.tables.columns.axes import Axes
from annstore.tables.columns.layout import Layout
from annstore.tables.options import CsvOptions, FileOptions
from annstore.tables.plan.request import Purpose, Request
from annstore.tables.stored import kept
from annstore.tables.stored.restore import Restorer


@dataclass
class Read:
    layout: Layout
    ids: np.ndarray
    numbers: dict[str, np.ndarray]
    stored: list[bytes]
    faults: list[str]

    @property
    def points(self):
        return self.numbers["coords"].tolist()

    def restored(self, layout=None):
        """The good rows, through the forms that an index stores, under this or a later layout."""
        layout = Layout.from_json(json.loads(json.dumps((layout or self.layout).to_json())))
        table = kept.concat(map(kept.decode, self.stored), layout) if layout.has_kept else None
        batch = Restorer(layout).batch(self.ids, self.numbers, table)
        batch.validate(full=True)
        return pa.Table.from_batches([batch])


def open_source(table, csv=None, like=None, queries=False, **columns):
    """`like` is the layout of an index."""
    axes = like and Axes.of(like.of("coords"))
    purpose = Purpose(are_queries=queries, layout=like, axes=axes)
    return sources.open_source(table, Request.parse(**columns), FileOptions(CsvOptions.parse(csv)), purpose)


def read(sites, part_bytes=1 << 24, batch_bytes=1 << 20, csv=None, per_site=None, **arguments):
    source = open_source(sites, csv, **arguments, **(per_site or {}))
    ids, stored, faults, row = [np.empty(0, np.int64)], [], [], 0
    numbers = {role: [np.empty((0, width))] for role, width in source.plan.widths.items()}
    for part in source.parts(part_bytes):
        for batch in part.batches(batch_bytes):
            good = np.array([i not in batch.faults for i in range(batch.count)], bool)
            ids.append((batch.ids if source.plan.has_ids else row + np.arange(batch.count))[good])
            for role, values in batch.numbers.items():
                numbers[role].append(values[good])
            if source.plan.layout.has_kept and good.any():
                stored.append(kept.encode(batch.kept.filter(good)))
            faults += batch.faults.values()
            row += batch.count
    assert source.rows in (None, row)
    whole = {role: np.concatenate(blocks) for role, blocks in numbers.items()}
    return Read(source.plan.layout, np.concatenate(ids), whole, stored, faults)
