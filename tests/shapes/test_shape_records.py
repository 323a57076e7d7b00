"""Keys, filters, groups and changes, by shape."""

import pickle

import dask.dataframe
import distributed
import geopandas
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from drawn import check_nearest, distances, shapes_of

import annstore
import annstore.dask
from annstore.plot import draw_map


def table_of(rows):
    return pa.Table.from_pylist([{"code": code, **row} for code, row in rows.items()])


@pytest.mark.parametrize("seed", range(3))
def test_random_changes_beside_a_dict(seed):
    rng, codes = np.random.default_rng(seed), (f"S-{number}" for number in range(10**6))

    def fresh(count):
        return {
            next(codes): {
                "shape": shape.wkb,
                "pull": rng.uniform(0.5, 2),
                "zone": f"z{rng.integers(3)}",
                "open": bool(rng.integers(2)),
            }
            for shape in shapes_of(rng, "mixed", count)
        }

    def some(count):
        return rng.choice(list(rows), count, replace=False).tolist()

    rows, queries = fresh(400), np.append(shapes_of(rng, "mixed", 10), shapes_of(rng, "points", 20))
    index = annstore.build("a.ann", table_of(rows), ids="code", weights="pull", groups="zone", keep="open")
    for step in rng.permutation(["add", "move", "weigh", "delete", "sync", "rollback", "compact"] * 2):
        if step == "add":
            index.add(table_of(added := fresh(rng.choice([1, 30]))))
            rows |= added
        elif step in ("move", "weigh"):
            name = "shape" if step == "move" else "pull"
            changes = {code: {name: row[name]} for code, row in zip(some(5), fresh(5).values(), strict=True)}
            with index.transaction() as change:
                change.update(table_of(changes))
            rows |= {code: rows[code] | row for code, row in changes.items()}
        elif step == "delete":
            index.delete(gone := some(40))
            rows = {code: row for code, row in rows.items() if code not in gone}
        elif step == "sync":
            rows = dict(list(rows.items())[3:]) | fresh(2)
            rows[some(1)[0]]["shape"] = shapely.box(0, 0, 30, 30 + rng.random()).wkb
            assert index.sync(table_of(rows)).deleted == 3
        elif step == "rollback":
            with pytest.raises(KeyError), index.transaction() as change:
                change.add(table_of(fresh(3)))
                raise KeyError
        else:
            index.compact()

        table, ids = table_of(rows), np.array(list(rows))
        truth = distances(queries, shapely.from_wkb(table["shape"].to_numpy())) * table["pull"].to_numpy()
        allowed, is_open, zones = some(4), table["open"].to_numpy(), table["zone"].to_numpy()
        for options, passes in [
            ({}, True),
            ({"where": "open"}, is_open),
            ({"where": "pull > 1.97"}, table["pull"].to_numpy() > 1.97),
            ({"groups": "z1", "where": "not open"}, (zones == "z1") & ~is_open),
            ({"allow": allowed}, np.isin(ids, allowed)),
            ({"exclude": allowed, "skip": ids[0]}, ~np.isin(ids, [*allowed, ids[0]])),
        ]:
            check_nearest(index.query(queries, 3, **options), np.where(passes, truth, np.inf), ids)
    assert index.verify()["sites"] == len(rows)
    assert index.to_arrow().read_all().equals(table_of(rows))


@pytest.mark.parametrize("outlines", [False, True])
def test_sites_find_each_other(outlines, rng):
    shapes = shapes_of(rng, "polygons", 120)
    truth = distances(*[shapely.boundary(shapes) if outlines else shapes] * 2) + np.diag([np.inf] * 120)
    index = annstore.build(None, shapes, outlines=outlines)
    np.testing.assert_allclose(index.query_self().read_all()["distance"], truth.min(axis=1), atol=1e-12)
    first, second, _ = index.query_pairs(2)
    assert sorted(zip(first, second, strict=True)) == list(zip(*np.nonzero(np.triu(truth <= 2)), strict=True))


def test_points_may_be_added_to_shapes():
    index = annstore.build(None, [shapely.box(0, 0, 1, 1)])
    assert index.add([[5, 5]]) + index.add({"x": [7], "y": [7]}) + index.add([shapely.Point(9, 9, 9)]) == 3
    assert index.query([9, 9], 4).ids.tolist() == [3, 2, 1, 0]
    assert shapely.from_wkb(index.get([2])["geometry"][0].as_py()) == shapely.Point(7, 7)
    assert index.info()["bounds"] == [[0, 0], [9, 9]]


def test_an_index_of_shapes_is_emptied_filled_copied_and_pickled():
    index = annstore.build("a.ann", [shapely.box(0, 0, 4, 4)], outlines=True)
    index.delete([0])
    assert index.query([1, 1]).ids == annstore.MISSING
    index.add([shapely.box(0, 0, 9, 9)])
    index.backup("b.ann")
    for other in (annstore.open("b.ann"), pickle.loads(pickle.dumps(index))):
        assert other.query([2, 2]).distances == 2
        assert other.info()["shapes"] == {
            "kind": "geometries",
            "edges": "planar",
            "outlines": True,
            "pieces": 4,
        }


def test_verify_notices_pieces_that_are_not_those_of_the_stored_shapes(monkeypatch):
    from annstore.tables.columns import shapes

    read = shapes.stored_paths
    with monkeypatch.context() as patch:
        patch.setattr(
            shapes,
            "stored_paths",
            lambda *given: (paths := read(*given))._replace(vertices=paths.vertices + 1),
        )
        index = annstore.build(None, [shapely.box(0, 0, 4, 4), shapely.box(8, 8, 9, 9)])
    with pytest.raises(annstore.CorruptIndexError, match="differs from a scan's"):
        index.verify()


def test_builds_and_joins_on_dask(rng):
    sites, queries = shapes_of(rng, "mixed", 1500), shapes_of(rng, "polygons", 60)
    pq.write_table(
        pa.table({"geometry": shapely.to_wkb(sites), "zone": np.arange(1500) % 2}), "sites.parquet"
    )
    frame = dask.dataframe.from_pandas(
        geopandas.GeoDataFrame(geometry=queries).to_wkt(rounding_precision=-1), 3
    )
    with distributed.Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        index = annstore.build("a.ann", "sites.parquet", groups="zone", executor=client, memory="2MB")
        found = annstore.dask.query("a.ann", frame, closest=True).compute()
    assert index.verify()["sites"] == 1500
    np.testing.assert_allclose(found["distance"], distances(queries, sites).min(axis=1), atol=1e-12)
    assert list(found.columns[4:]) == ["closest_x", "closest_y", "along"]


def test_a_map_draws_the_shapes_and_names_them():
    shapes = [shapely.box(0, 0, 4, 4), shapely.LineString([(6, 0), (7, 2), (6, 4)]), shapely.Point(9, 2)]
    index = annstore.build(None, {"name": ["park", "road", "well"], "geometry": shapes}, keep="name")
    (axes,) = draw_map(index, ([-1, -1], [11, 5]), label="name", size=400).axes
    lines, dots = axes.collections
    assert sorted(map(len, lines.get_segments())) == [3, 5]
    assert dots.get_offsets().tolist() == [[9, 2]]
    assert {text.get_text() for text in axes.texts} == {"park", "road", "well"}
