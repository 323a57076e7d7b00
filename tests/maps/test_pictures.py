"""Maps that are clipped, or that lie about the date line."""

import numpy as np
import shapely

import annstore
from annstore.plot import draw_map


def test_what_is_outside_the_clip_is_blank():
    index = annstore.build(None, [[0, 0], [0.5, 0], [9, 9]])
    (axes,) = draw_map(index, clip=shapely.Point(0, 0).buffer(1), size=200).axes
    assert axes.get_xlim() == axes.get_ylim() == (-1, 1)
    is_blank = (axes.images[0].get_array() == 255).all(axis=2)
    assert abs(is_blank.mean() - (1 - np.pi / 4)) < 0.02 and is_blank[0, 0] and not is_blank[100, 100]


def test_sites_about_the_date_line_are_drawn_together():
    index = annstore.build(None, [[178, -17], [-179, -18], [-177, -16]], distance="geographic")
    (axes,) = draw_map(index, size=100, cells=True).axes
    west, east = axes.get_xlim()
    assert 177 < west < 178 and 183 < east < 184
    assert sorted(axes.collections[1].get_offsets()[:, 0]) == [178, 181, 183]
