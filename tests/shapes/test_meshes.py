"""Triangles and segments in space, against libigl."""

from types import SimpleNamespace

import numpy as np
import pyarrow.parquet as pq
import pytest
from drawn import check_nearest

import annstore


def igl_nearest(points, vertices, faces):
    igl = pytest.importorskip("igl")
    squares, _, closest = igl.point_mesh_squared_distance(points, vertices, faces.astype(np.int64))
    return np.sqrt(squares), closest


def soup(rng, count, corners):
    vertices = (rng.uniform(0, 10, (count, 1, 3)) + rng.normal(0, 0.5, (count, corners, 3))).reshape(-1, 3)
    return vertices, np.arange(len(vertices)).reshape(count, corners)


@pytest.mark.parametrize("corners", [2, 3])
def test_faces_with_weights_costs_and_groups(corners, rng):
    (vertices, faces), points = soup(rng, 300, corners), rng.uniform(-2, 12, (200, 3))
    plain = np.column_stack([igl_nearest(points, vertices, face[None])[0] for face in faces])
    check_nearest(annstore.build(None, annstore.Mesh(vertices, faces)).query(points, 4), plain)

    weights, costs, groups = rng.uniform(0.5, 2, 300), rng.uniform(0, 1, 300), rng.integers(3, size=300)
    mesh, ids = SimpleNamespace(vertices=vertices, faces=faces), 7 * np.arange(300)
    index = annstore.build("a.ann", mesh, ids=ids, weights=weights, costs=costs, groups=groups)
    truth = plain * weights + costs
    check_nearest(index.query(points, 20), truth, ids)
    check_nearest(index.query(points, 2, groups=1), np.where(groups == 1, truth, np.inf), ids)
    assert np.array_equal(index.count_radius(points, 2), (truth <= 2).sum(axis=1))
    assert index.verify()["sites"] == 300


def test_the_skull(real_data, rng):
    skull = np.load(real_data / "skull.npz")
    vertices, faces = skull["vertices"], skull["faces"]
    points = rng.uniform(vertices.min(axis=0), vertices.max(axis=0), (2000, 3))
    table = annstore.join(points, annstore.Mesh(vertices, faces), closest=True).read_all()
    distances, closest = igl_nearest(points, vertices, faces)
    assert table.column_names == ["query", "rank", "id", "distance", "closest_x", "closest_y", "closest_z"]
    np.testing.assert_allclose(table["distance"], distances, rtol=1e-9)
    np.testing.assert_allclose(np.column_stack(table.columns[-3:]), closest, atol=1e-9 * np.ptp(vertices))


def test_the_faces_about_a_vertex_tie_there():
    pyramid = annstore.Mesh(
        [(0.1, 0.2, 1.7), (1, 0, 0), (0, 1, 0), (-1, 0, 0), (0, -1, 0)],
        [(0, 1, 2), (3, 0, 2), (3, 4, 0), (1, 0, 4)],
    )
    assert (
        annstore.join([[0.1, 0.2, 1.7], [0.1, 0.3, 5]], pyramid, ties=True).read_all()["id"].to_pylist()
        == [0, 1, 2, 3] * 2
    )


def test_a_mesh_is_exported_changed_and_built_again(rng):
    (vertices, faces), points = soup(rng, 50, 3), rng.uniform(0, 10, (20, 3))
    index = annstore.build("a.ann", annstore.Mesh(vertices, faces[:40]), weights=np.ones(40))
    assert index.add(annstore.Mesh(vertices, faces[40:]), weights=np.ones(10)) == 10
    assert index.update({"id": [3], "weight": [1e-9]}) == 1
    exported = index.to_arrow().read_all().sort_by("id")
    assert np.array_equal(exported["corners"].to_pylist(), vertices[faces])
    pq.write_table(exported, "mesh.parquet")
    again = annstore.build(None, "mesh.parquet", ids="id", weights="weight")
    assert (again.query(points).ids == 3).all()
    assert all(map(np.array_equal, again.query(points, 3), index.query(points, 3)))
    assert index.sync("mesh.parquet", ids="id") == (0, 0, 0)


CORNERS = np.eye(3)


@pytest.mark.parametrize(
    ("vertices", "faces", "cause"),
    [
        (CORNERS[:, :2], [[0, 1, 2]], r"vertices of a mesh must have shape \(n, 3\)"),
        (CORNERS, [[0, 1, 2, 0]], "divide any larger ones"),
        (CORNERS, [[0.0, 1.0, 2.0]], "must be integers"),
        (CORNERS, [[0, 1, 2], [0, 1, 3]], r"row 1: the face is \[0, 1, 3\]"),
        (CORNERS, [[0, 1, 2], [0, 1, -1]], "numbered from 0 to 2"),
        ([[0, 0, 0], [1, 0, 0], [0, np.nan, 0]], [[0, 1, 2]], "must be finite"),
    ],
)
def test_a_malformed_mesh_is_refused(vertices, faces, cause):
    with pytest.raises(annstore.InputError, match=cause):
        annstore.build(None, annstore.Mesh(vertices, faces))


def test_what_a_mesh_cannot_do_is_named():
    mesh = annstore.Mesh(CORNERS, [[0, 1, 2]])
    index = annstore.build(None, mesh)
    for call, cause in [
        (lambda: annstore.build(None, mesh, distance="manhattan"), "a mesh is measured under 'euclidean'"),
        (lambda: index.query_table(mesh), "can be sites, but not queries"),
        (index.query_self, "which the faces of a mesh cannot be"),
        (lambda: index.query_pairs(1), "which the faces of a mesh cannot be"),
        (lambda: index.add(annstore.Mesh(CORNERS, [[0, 1]])), "all triangles or all segments"),
        (lambda: index.add(CORNERS), "these sites are points, but the others are the faces of a mesh"),
    ]:
        with pytest.raises(annstore.InputError, match=cause):
            call()


def test_faces_that_count_from_one_are_refused_even_if_bad_rows_are_skipped():
    mesh = annstore.Mesh(np.eye(4)[:, :3], [[1, 2, 3], [2, 3, 4]])
    with pytest.raises(annstore.InputError, match="subtract 1"):
        annstore.build(None, mesh, skip_bad_rows=True)
