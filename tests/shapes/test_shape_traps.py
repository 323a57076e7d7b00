"""Small cases on which searches of shapes are known to go wrong."""

import numpy as np
import pytest
import shapely
from shapely import LineString, Point, Polygon, box

import annstore


def nearest(point, shapes, **options):
    (row,) = annstore.join([point], shapes, closest=True, **options).read_all().to_pylist()
    return row


def test_the_nearest_vertex_is_on_another_line():
    row = nearest([50, 1], [LineString([(0, 0), (100, 0)]), LineString([(50, 5), (50, 9)])])
    assert row == {
        "query": 0,
        "rank": 0,
        "id": 0,
        "distance": 1,
        "closest_x": 50,
        "closest_y": 0,
        "along": 50,
    }


def test_the_nearest_box_is_that_of_another_line():
    row = nearest([9, 1], [LineString([(0, 0), (10, 10)]), LineString([(11, 0), (11, 2)])])
    assert (row["id"], row["distance"]) == (1, 2)


@pytest.mark.parametrize("vertices", [[(0, 0), (0, 0), (2, 0)], [(0, 0), (0, 0)]])
def test_a_repeated_vertex(vertices):
    assert nearest([0, 1], [LineString(vertices)])["distance"] == 1


def test_inside_outline_and_hole():
    frame = [box(0, 0, 10, 10) - box(4, 4, 6, 6)]
    assert nearest([1, 2], frame) == {
        "query": 0,
        "rank": 0,
        "id": 0,
        "distance": 0,
        "closest_x": 1,
        "closest_y": 2,
    }
    assert nearest([1, 2], frame, outlines=True)["distance"] == 1
    assert nearest([5, 5], frame)["distance"] == 1


def test_overlapping_polygons_both_hold_a_point():
    index = annstore.build(None, [box(-10, -10, 10, 10), box(-50, -50, 50, 50)])
    assert [each.tolist() for each in index.query([0, 0], k=2)] == [[0, 0], [0, 1]]


def test_overlapping_parts_of_one_shape_do_not_cancel():
    both = shapely.MultiPolygon([box(0, 0, 4, 4), box(2, 2, 6, 6)])
    assert nearest([3, 3], [both])["distance"] == 0
    assert annstore.build(None, [[3, 3]]).query(both).distances == 0


@pytest.mark.parametrize(
    ("ring", "inside", "outside"),
    [
        ([(0, 0), (4, 4), (4, 0), (0, 4)], (0.5, 2), (2, 0.5)),  # a bow tie
        (
            [(0, 0), (4, 0), (2, 3), (6, 3), (4, 0), (8, 0), (8, 8), (0, 8)],
            (1, 1),
            (4, 2),
        ),  # it touches itself
        ([(0, 0), (0, 4), (4, 4), (4, 0)], (1, 1), (5, 1)),  # clockwise
        ([(0, 0), (4, 0), (4, 4), (0, 4)] * 2, (0, 1), (1, 1)),  # twice around
    ],
)
def test_invalid_polygons_follow_the_even_odd_rule(ring, inside, outside):
    assert nearest(inside, [Polygon(ring)])["distance"] == 0
    expected = Polygon(ring).exterior.distance(Point(outside))
    assert expected > 0
    assert nearest(outside, [Polygon(ring)])["distance"] == pytest.approx(expected, rel=1e-14)


def test_an_empty_polygon_is_blank(notes):
    assert nearest([0, 0], [Polygon(), box(1, 0, 2, 1)])["id"] == 1
    assert "blank are left out: 1" in notes()
    assert annstore.join([Polygon(), box(0, 0, 1, 1)], [[3, 0]]).read_all()["distance"].to_pylist() == [
        None,
        2,
    ]
    with pytest.raises(annstore.InputError, match=r"row 0.*the geometry is empty"):
        annstore.build(None, [Polygon(), box(1, 0, 2, 1)])


def test_a_long_edge_on_the_sphere():
    line = [LineString([(-30, 60), (30, 60)])]
    assert nearest([0, 60], line, distance="geographic")["distance"] == 0
    assert nearest([0, 60], line, distance="geographic", edges="spherical")["distance"] == pytest.approx(
        381.949, abs=1e-3
    )


@pytest.mark.parametrize("edges", ["planar", "spherical"])
def test_the_right_end_of_a_long_arc(edges):
    row = nearest([0, -85], [LineString([(0, 80), (0, -60)])], distance="geographic", edges=edges)
    assert (row["distance"], row["along"]) == pytest.approx((2779.877, 15567.311), abs=1e-3)
    assert (row["closest_x"], row["closest_y"]) == (0, -60)


def test_across_the_date_line():
    patch = Polygon([(179, -1), (-179, -1), (-179, 1), (179, 1)])
    index = annstore.build(None, [patch], distance="geographic", edges="spherical")
    found = index.query([[175, 0], [180, 0], [-180, 0], [-179.5, 0], [540, 0], [0, 0]]).distances.ravel()
    assert found[:5] == pytest.approx([444.780, 0, 0, 0, 0], abs=1e-3)
    assert found[5] > 19_000


def test_a_triangle_of_no_area():
    index = annstore.build(None, annstore.Mesh([(0, 0, 0), (2, 0, 0), (1, 0, 0)], [(0, 1, 2)]))
    distances, _, points = index.closest_points([1, 3, 4])
    assert (distances.tolist(), points.tolist()) == ([5], [[1, 0, 0]])


def test_zero_is_decided_exactly():
    """The double nearest 0.1 times 3 is not on the line from (0, 0) to (1, 3), but 0.125 times 3 is."""
    index = annstore.build(None, [LineString([(0, 0), (1, 3)])])
    assert index.query([0.125, 0.375]).distances == 0
    assert 0 < index.query([0.1, 0.1 * 3]).distances < 1e-16


def test_along_runs_through_the_parts_in_their_own_directions():
    line = shapely.MultiLineString([[(10, 0), (6, 0)], [(0, 0), (0, 3), (-5, 3)]])
    table = annstore.join([[9, 1], [-2, 4], [50, 50]], [line, box(49, 49, 51, 51)], closest=True).read_all()
    assert table["along"].to_pylist() == [1, 9, None]


def test_a_shape_at_the_limits_of_the_domain():
    for scale in (1e-99, 1e99):
        index = annstore.build(None, [box(scale, scale, 3 * scale, 3 * scale)], weights=[1e30])
        found = index.query(np.array([[2, 2], [2, 5]]) * scale).distances.ravel()
        assert found == pytest.approx([0, 2e30 * scale], rel=1e-12, abs=0)


def test_a_query_of_many_edges_measures_few_pieces_of_the_shapes_that_it_has_found():
    discs = shapely.buffer(shapely.points([[3 * x, 0] for x in range(6)]), 1, quad_segs=500)
    index = annstore.build(None, discs[1:])
    np.testing.assert_allclose(index.query(discs[0], k=5).distances, [1, 4, 7, 10, 13])
    assert index.explain(discs[0], k=5)["evaluations"] < 500
