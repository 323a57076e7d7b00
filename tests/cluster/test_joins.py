import os

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import annstore
import annstore.dask

HOMES = pd.DataFrame(np.random.default_rng(2).uniform(-1, 5, (400, 2)), columns=["x", "y"]).assign(
    name=[f"home {row}" for row in range(400)], people=pd.array([None, 2**60 + 1] * 200, "Int64")
)


@pytest.fixture(scope="module")
def path(sites, tmp_path_factory):
    path = tmp_path_factory.mktemp("joins") / "sites.ann"
    annstore.build(path, sites, coords=["x", "y"], weights="weight", keep=["name"]).close()
    return path


@pytest.mark.parametrize("options", [{"k": 3, "carry": ["name", "people"]}, {"radius": 0.05}])
def test_a_join_has_the_rows_of_query_table(client, path, options):
    frame = dd.from_pandas(HOMES, npartitions=5)
    frame = frame[~frame.name.str.contains(r" (?:[89]\d|1[0-5]\d)$")]  # Empties the second partition.
    joined = annstore.dask.query(path, frame, coords=["x", "y"], **options)
    assert isinstance(joined, dd.DataFrame) and joined.npartitions == 5
    with annstore.open(path) as index:
        expected = index.query_table(frame.compute(), **options).read_all()
    found = joined.compute()
    assert found.dtypes.equals(joined.dtypes)
    assert found.to_dict("records") == expected.to_pylist() != []


@pytest.mark.parametrize(
    "options",
    [
        {"how": "left", "max_distance": 0.01, "carry": "*", "groups": "zone", "skip": "own"},
        {"ties": True, "k": 2, "groups": "zone"},
        {"radius": 0.3, "count": True, "how": "left"},
    ],
)
def test_groups_skips_and_unmatched_rows(client, tmp_path, options):
    rng = np.random.default_rng(0)
    sites = pd.DataFrame(rng.uniform(-1, 5, (9000, 2)).round(1), columns=["x", "y"])
    homes = HOMES.round(1).assign(zone=rng.choice([*"abcz"], 400), own=np.arange(400))
    homes.loc[7, "x"] = np.nan if "how" in options else 0
    sites["zone"] = rng.choice([*"abc"], len(sites))
    path, frame = tmp_path / "a.ann", dd.from_pandas(homes, npartitions=3)
    with annstore.build(path, sites, groups="zone", executor=client, memory="1MB") as index:
        index.verify()
        expected = index.query_table(homes, **options).read_all().to_pylist()
    joined = annstore.dask.query(path, frame, **options)
    found = joined.compute()
    assert found.dtypes.equals(joined.dtypes)
    assert pa.Table.from_pandas(found, preserve_index=False).to_pylist() == expected
    with pytest.raises(annstore.InputError, match="name of a column"):
        annstore.dask.query(path, frame, skip=np.arange(400))


def test_a_join_is_lazy_and_names_a_bad_row(client, path):
    frame = dd.from_pandas(HOMES.assign(y=HOMES.y.mask(HOMES.index == 307, np.inf)), npartitions=4)
    joined = annstore.dask.query(path, frame)
    with pytest.raises(annstore.InputError, match="partition 3, row 7, column 'y'"):
        joined.compute()
    with pytest.raises(annstore.InputError, match="did you mean 'name'"):
        annstore.dask.query(path, frame, carry=["nam"])


def test_each_worker_opens_an_immutable_copy_once(client, path, tmp_path):
    def count_openings():
        import annstore

        annstore.open = lambda *args, real=annstore.open, **options: (
            annstore.openings.append(args) or real(*args, **options)
        )
        annstore.openings = []

    with annstore.open(path) as index:
        index.backup(tmp_path / "copy.ann")
    client.run(count_openings)
    frame = dd.from_pandas(HOMES, npartitions=10)
    for k in (1, 2):
        assert len(annstore.dask.query(tmp_path / "copy.ann", frame, k, immutable=True).compute()) == 400 * k
    assert max(client.run(lambda: len(annstore.openings)).values()) == 1
    assert os.listdir(tmp_path) == ["copy.ann"]


def test_workers_see_a_new_file_at_the_same_path(client, tmp_path):
    frame = dd.from_pandas(HOMES[["x", "y"]], npartitions=4)
    for site in (1, 2):
        annstore.build(tmp_path / "one.ann", [[0.0, 0.0]], ids=[site]).close()
        assert set(annstore.dask.query(tmp_path / "one.ann", frame)["id"].compute()) == {site}
        os.remove(tmp_path / "one.ann")


def test_keys_filters_and_columns_to_return(client, tmp_path):
    rng = np.random.default_rng(0)
    sites = pd.DataFrame(rng.uniform(-1, 5, (9000, 2)), columns=["x", "y"])
    sites = sites.assign(code=[f"S-{n}" for n in rng.permutation(9000)], size=rng.integers(100, size=9000))
    options = {"coords": ["x", "y"], "ids": "code", "keep": "size", "executor": client, "memory": "1MB"}
    with annstore.build(tmp_path / "a.ann", dd.from_pandas(sites, npartitions=3), **options) as index:
        index.verify()
        assert index.to_arrow().read_all()["code"].to_pylist() == sites.code.tolist()
        for where in ("size < 3", pc.field("size") < 3):
            asked = {"where": where, "keep": ["size", "x"], "coords": ["x", "y"]}
            found = annstore.dask.query(index.path, dd.from_pandas(HOMES, npartitions=2), **asked).compute()
            few = sites[sites["size"] < 3]
            squares = (HOMES.x.values[:, None] - few.x.values) ** 2 + (
                HOMES.y.values[:, None] - few.y.values
            ) ** 2
            assert (
                found[["id", "size", "x"]].values.tolist()
                == few.iloc[squares.argmin(1)][["code", "size", "x"]].values.tolist()
            )
    with pytest.raises(annstore.InputError, match="is repeated, in row 5 and row 9000"):
        annstore.build(
            tmp_path / "b.ann",
            dd.from_pandas(pd.concat([sites, sites[5:6]], ignore_index=True), 3),
            **options,
        )
