"""Divides space into regions with about the same number of sites, from a sample."""

from dataclasses import dataclass

import numpy as np

from annstore.arrays import Floats, Ints
from annstore.bindings import engine


@dataclass(frozen=True)
class Partition:
    """A complete binary tree of cuts, level by level. Sites that lie on a cut go by id."""

    axes: Ints
    cuts: Floats
    tie_ids: Ints

    @classmethod
    def plan(cls, points: Floats, units: Floats, ids: Ints, levels: int) -> "Partition":
        count = 2**levels - 1
        plan = cls(np.zeros(count, np.int64), np.zeros(count), np.zeros(count, np.int64))
        members = {0: np.arange(len(points))}
        for node in range(count):
            own = members.pop(node)
            # A few outliers must not choose the axis at every level.
            low, high = np.quantile(points[own], [0.1, 0.9], axis=0, method="nearest")
            spread = high - low if (high > low).any() else np.ptp(points[own], axis=0)
            axis = int((spread * units).argmax())
            own = own[np.lexsort((ids[own], points[own, axis]))]
            half = len(own) // 2
            plan.axes[node], plan.cuts[node], plan.tie_ids[node] = (
                axis,
                points[own[half], axis],
                ids[own[half]],
            )
            members[2 * node + 1], members[2 * node + 2] = own[: half or 1], own[half:]
        return plan

    @property
    def regions(self) -> int:
        return len(self.cuts) + 1

    def region_of(self, points: Floats, ids: Ints) -> Ints:
        """`points` may have further columns."""
        return engine.regions_of(self.axes, self.cuts, self.tie_ids, np.ascontiguousarray(points), ids)

    def boxes(self, low: Floats, high: Floats) -> list[tuple[Floats, Floats] | None]:
        """Each region's part of a box, where points on a cut go high. None if no point reaches it."""
        boxes: list[tuple[Floats, Floats] | None] = [(low, np.nextafter(high, np.inf))]
        for node, (axis, cut) in enumerate(zip(self.axes, self.cuts, strict=True)):
            box = boxes[node]
            if box is None or not box[0][axis] < cut < box[1][axis]:
                boxes += [None, box] if box is None or cut <= box[0][axis] else [box, None]
                continue
            below, above = box[1].copy(), box[0].copy()
            below[axis] = above[axis] = cut
            boxes += [(box[0], below), (above, box[1])]
        return [box and (box[0], np.minimum(box[1], high)) for box in boxes[len(self.cuts) :]]
