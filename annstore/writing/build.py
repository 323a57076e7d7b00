"""Writes a new index."""

from __future__ import annotations

import os
from collections.abc import Callable

from annstore.construct.diagram_plan import why_no_diagram
from annstore.construct.job import Resources
from annstore.construct.new_segment import NewSegment
from annstore.construct.segment import NO_CURVATURE
from annstore.contents.settings import Settings
from annstore.distances.catalogue import space_for
from annstore.notes import inform, warn
from annstore.options.calls import IndexOptions
from annstore.storage.manifest import Manifest
from annstore.storage.writer import BaseWriter, create
from annstore.tables.sources import Source
from annstore.writing import axis_checks


def write_index(
    path: str | os.PathLike[str],
    open_sites: Callable[[], Source],
    options: IndexOptions,
    resources: Resources,
    skip_bad_rows: bool,
    overwrite: bool = False,
    timeout: float = 0.0,
) -> bool:
    """Returns whether its distance is made of Python functions, which must then be given to open it.

    The sites are opened only once the file may be written, since opening uses up the start of a stream.
    """

    def write(writer: BaseWriter) -> bool:
        source, request = open_sites(), options.diagram
        plan = source.plan
        default = "geographic" if plan.axes.is_geographic else "euclidean"
        distance = default if options.distance is None else options.distance
        space = space_for(distance, plan.widths, plan.axes.is_latitude_first, options.period)
        axis_checks.check_before_reading(space, plan)
        why_no_diagram(space, request)
        with NewSegment(space, writer, plan.layout, resources) as new:
            new.spill_source(source, 0, skip_bad_rows, 0.0)
            builder = new.builder
            axis_checks.check_the_plane(plan.axes, builder.sample, options)
            units = builder.fit_units()
            segments = new.finish(request, is_alone=True)
        settings = Settings(
            space.describe(builder.sample), space.widths, units, request, plan.layout.to_json()
        )
        writer.commit(Manifest(settings.to_json(), segments, new.next_id(0)))
        for remark in segments[0].details.notes if segments else ():
            if remark.startswith(NO_CURVATURE):
                warn(f"{remark}; leave it out")
            else:
                inform(remark)
        return "kind" in settings.distance

    return create(path, overwrite, timeout, write)
