"""Writes a new index."""

from __future__ import annotations

from dataclasses import replace

from annstore.construct.diagram_plan import why_no_diagram
from annstore.construct.job import Resources
from annstore.construct.new_segment import NewSegment
from annstore.construct.segment import NO_CURVATURE
from annstore.contents.settings import Settings
from annstore.distances.catalogue import space_for
from annstore.distances.description import ShapeRules
from annstore.distances.shapes import with_shapes
from annstore.errors import InputError
from annstore.notes import inform, warn
from annstore.options.calls import IndexOptions
from annstore.storage.manifest import Manifest
from annstore.storage.writer import BaseWriter
from annstore.tables.sources import Source
from annstore.writing import axis_checks


def write_index(
    writer: BaseWriter, source: Source, options: IndexOptions, resources: Resources, skip_bad_rows: bool
) -> bool:
    """Returns whether its distance is made of Python functions, which must then be given to open it."""
    plan, request = source.plan, options.diagram
    default = "geographic" if plan.axes.is_geographic else "euclidean"
    distance = default if options.distance is None else options.distance
    space = space_for(distance, plan.widths, plan.axes.is_latitude_first, options.period, options.unit)
    if plan.layout.shapes:
        rules = ShapeRules(
            kind=str(plan.layout.shapes.shapes), edges=plan.edges or "planar", outlines=options.outlines
        )
        space = with_shapes(space, rules)
        if request.mode is True or request.convexify is True:
            raise InputError("an index of shapes has no diagram; leave out diagram and convexify")
        request = replace(request, mode=False)
    axis_checks.check_before_reading(space, plan)
    why_no_diagram(space, request)
    with NewSegment(space, writer, plan.layout, resources) as new:
        new.read_first(source, skip_bad_rows, request)
        sample = new.sample
        axis_checks.check_the_plane(plan.axes, sample, options)
        units = new.fit_units()
        segments = new.finish(request, is_alone=True)
    settings = Settings(space.describe(sample), space.widths, units, request, plan.layout.to_json())
    writer.commit(Manifest(settings.to_json(), segments, new.next_id(0)))
    for remark in segments[0].details.notes if segments else ():
        if remark.startswith(NO_CURVATURE):
            warn(f"{remark}; leave it out")
        else:
            inform(remark)
    return "kind" in settings.distance
