"""Small cases with known answers, each of a kind that has hurt users of other indexes."""

import numpy as np
import pytest
from scenes import KINDS, make_scene

from annstore import MISSING
from annstore.distances import Mahalanobis


def expect(result, ids, distances, tolerance=1e-12):
    assert result.ids.tolist() == ids
    np.testing.assert_allclose(result.distances, distances, rtol=0, atol=tolerance)


def test_duplicates_are_not_all_read(build):
    index = build(np.repeat([[1.0, 0], [2, 0]], 80_000, axis=0), eps=0)
    expect(index.query([1.25, 0], k=3), [0, 1, 2], [0.25] * 3)
    for k in (1, 3):
        plan = index.explain([1.25, 0], k=k)
        assert plan["leaves"] <= 4
        assert plan["evaluations"] <= 1000


def test_sorted_collinear_sites(build):
    index = build(np.column_stack([np.arange(200_000), np.zeros(200_000)]), eps=0)
    expect(index.query([1000.25, 1]), [1000], [np.sqrt(1.0625)])
    assert index.info()["tree"]["depth"] <= 40


def test_empty_index(build):
    index = build(np.empty((0, 2)))
    assert (len(index), index.info()["dim"], index.info()["bounds"]) == (0, 2, None)
    expect(index.query([0, 0], k=2), [MISSING] * 2, [np.inf] * 2)
    assert len(index.query_radius([[0, 0]], 1).ids) == 0


@pytest.mark.parametrize("name", KINDS)
def test_empty_batch(index_of, name):
    index = index_of(make_scene(name, n=3))
    distances, ids = index.query(np.empty((0, 2)), k=3)
    assert (distances.shape, distances.dtype, ids.shape, ids.dtype) == ((0, 3), np.float64, (0, 3), np.int64)
    assert [len(column) for column in index.query_radius(np.empty((0, 2)), 1)] == [0, 0, 0]


def test_more_neighbours_than_sites(build):
    result = build([[0, 0], [1, 0], [3, 0]], eps=0).query([0, 0], k=5)
    expect(result, [0, 1, 2, MISSING, MISSING], [0, 1, 3, np.inf, np.inf])
    with pytest.raises(IndexError):
        np.arange(3)[result.ids]


@pytest.mark.parametrize(("dtype", "shift"), [(np.float64, 0), (np.float32, 0), (np.float64, 1e12)])
def test_large_offsets(build, dtype, shift):
    query = np.array([4200000, 2300000, 4100000]) + shift
    index = build((query + np.array([[300, 400, 0], [3, 4, 0]])).astype(dtype), eps=0)
    expect(index.query(query.astype(dtype), k=2), [1, 0], [5, 500])


@pytest.mark.parametrize(("distance", "r"), [("euclidean", 5), ("sqeuclidean", 25), ("manhattan", 7)])
def test_radius_is_in_the_units_of_the_distance_and_includes_its_boundary(build, distance, r):
    index = build([[3, 4], [6, 8]], distance=distance, eps=0)
    expect(index.query_radius([[0, 0]], r), [0], [r])
    expect(index.query([0, 0], k=2, max_distance=r), [0, MISSING], [r, np.inf])
    expect(index.query([0, 0], max_distance=np.nextafter(r, 0)), [MISSING], [np.inf])


def test_a_weight_multiplies_the_distance(build):
    points = [[x, 0] for x in (1.9, 2.1, 5.9, 6.1)]
    result = build([[0, 0], [3, 0]], weights=[1, 2], eps=0).query(points)
    expect(result, [[0], [1], [1], [0]], [[1.9], [1.8], [5.8], [6.1]])


def test_a_weight_multiplies_the_square_under_sqeuclidean(build):
    expect(build([[0, 0]], weights=[2], distance="sqeuclidean").query([3, 0]), [0], [18])


def test_a_matrix_per_site(build):
    index = build([[0, 0], [4, 0]], distance="mahalanobis", covariances=[np.diag([100, 1]), np.eye(2)], eps=0)
    expect(index.query([3, 0], k=2), [0, 1], [0.3, 1])


@pytest.mark.parametrize(("role", "winner", "distance"), [("covariance", 0, 1), ("precision", 1, 1.5)])
def test_covariance_or_precision(build, role, winner, distance):
    index = build([[2, 0], [0, 1.5]], distance=Mahalanobis(**{role: np.diag([4, 1])}), eps=0)
    expect(index.query([0, 0]), [winner], [distance])


def test_travel_is_quicker_with_the_wind(build):
    index = build([[0, 0]], distance="ellipsoid", precisions=[np.eye(2)], offsets=[[0.5, 0]])
    expect(index.query([[3, 0], [-3, 0]]), [[0], [0]], [[2], [6]])


@pytest.mark.parametrize(
    ("distance", "winner", "value"), [("kl", 1, 0.0890900), ("reverse-kl", 0, 0.0713312)]
)
def test_direction_of_kl(build, distance, winner, value):
    index = build([[0.99, 0.01], [0.73, 0.27]], distance=distance, eps=0)
    expect(index.query([0.9, 0.1]), [winner], [value], 1e-7)


@pytest.mark.parametrize(
    ("distance", "ids", "values"),
    [("kl", [0, 1], [0.0201355, 0.4256006]), ("reverse-kl", [0, MISSING], [0.0204110, np.inf])],
)
def test_zeros_under_kl(build, distance, ids, values):
    index = build([[0.5, 0.5, 0], [1 / 3] * 3], distance=distance, eps=0)
    expect(index.query([0.6, 0.4, 0], k=2), ids, values, 1e-7)
    assert index.query_radius([[0.6, 0.4, 0]], 1e300).ids.tolist() == [i for i in ids if i != MISSING]


def test_date_line(build):
    index = build([[-179.9, 0], [178, 0]], distance="geographic", eps=0)
    expect(index.query([179.9, 0], k=2), [0, 1], [22.239, 211.271], 1e-3)


def test_extreme_ids_come_back_whole(build):
    ids = [2**63 - 1, MISSING + 1, 2**53 + 1]
    expect(build([[0], [1], [2]], ids=ids).query([0], k=3, eps=0), ids, [0, 1, 2])
