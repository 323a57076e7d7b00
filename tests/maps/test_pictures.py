"""Maps that are clipped, or that lie about the date line."""

import numpy as np
import pytest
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


@pytest.mark.parametrize("box", [None, ((177, -19), (182, -16)), ((177, -19), (-178, -16))])
def test_a_country_that_is_cut_at_the_date_line_is_drawn_whole(box):
    index = annstore.build(None, [[178, -18], [-179, -17]], distance="geographic")
    country = shapely.MultiPolygon([shapely.box(177, -19, 180, -16), shapely.box(-180, -19, -178, -16)])
    axes = draw_map(index, box, clip=country, size=64).axes[0]
    assert axes.get_xlim() == (177, 182) and not (axes.images[0].get_array() == 255).all(axis=-1).any()
