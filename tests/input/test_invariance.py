"""One table gives one result, in any format, in any files and batches, in any order, and with any memory."""

import tempfile
from pathlib import Path

import dask.dataframe as dd
import deltalake
import duckdb
import geopandas
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import Oracle

import annstore


def as_geometries(frame):
    return geopandas.GeoDataFrame(
        frame.drop(columns=["lon", "lat"]), geometry=geopandas.points_from_xy(frame.lon, frame.lat), crs=4326
    )


FILES = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "european.csv": lambda frame, path: frame.to_csv(
        path, index=False, sep=";", decimal=",", encoding="utf-16"
    ),
    "tsv.gz": lambda frame, path: frame.to_csv(path, index=False, sep="\t"),
    "parquet": lambda frame, path: frame.to_parquet(path, index=False, row_group_size=7),
    "feather": lambda frame, path: frame.reset_index(drop=True).to_feather(path, chunksize=5),
    "npy": lambda frame, path: np.save(path, frame.to_records(index=False, column_dtypes={"name": "U9"})),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "ods": lambda frame, path: frame.to_excel(path, index=False),
    "delta": lambda frame, path: deltalake.write_deltalake(path, frame.reset_index(drop=True)),
    "geo.parquet": lambda frame, path: as_geometries(frame).to_parquet(path, index=False),
    **dict.fromkeys(
        ["geojson", "gpkg", "shp"], lambda frame, path: as_geometries(frame).to_file(path, index=False)
    ),
}
OBJECTS = {
    "dict": lambda frame, rows: frame.to_dict("list"),
    "pandas": lambda frame, rows: frame,
    "geopandas": lambda frame, rows: as_geometries(frame),
    "polars": lambda frame, rows: pl.from_pandas(frame).lazy(),
    "duckdb": lambda frame, rows: duckdb.from_df(frame),
    "dask": lambda frame, rows: dd.from_pandas(frame.reset_index(drop=True), chunksize=max(rows, 20)),
    "stream": lambda frame, rows: pa.Table.from_pandas(frame, preserve_index=False).to_reader(rows),
}
WAYS = st.tuples(st.sampled_from([*FILES, *OBJECTS]), st.sampled_from([1, 2, 5]))


def table_of(rng, count):
    """Coordinates lie on a grid, so that there are ties. Five decimals survive every format."""
    lon, lat = (rng.integers(-6, 6, (2, count)) * 1.03125).round(5)
    keys = rng.choice(2**30, count, replace=False)
    names = [f"0{key % 1000} é" for key in keys]
    return pd.DataFrame(
        {"key": keys, "lon": lon, "lat": lat, "pull": rng.integers(1, 4, count), "name": names}
    )


def given_as(frame, way, rng, folder):
    form, parts = way
    frame = frame.iloc[rng.permutation(len(frame)), rng.permutation(frame.shape[1])]
    if form in OBJECTS:
        return OBJECTS[form](frame, -(-len(frame) // parts**2))
    paths = []
    for rows in filter(len, np.array_split(np.arange(len(frame)), parts)):
        paths.append(Path(tempfile.mkdtemp(dir=folder), f"part.{form}"))
        FILES[form](frame.iloc[rows], paths[-1])
    return paths


@settings(max_examples=70)
@given(
    ways=st.tuples(WAYS, WAYS),
    counts=st.tuples(*[st.sampled_from([90, 3, 300])] * 2),
    memory=st.sampled_from(["20KB", "1MB", None]),
    seed=st.integers(0, 2**32),
)
def test_one_table_has_one_result(ways, counts, memory, seed):
    rng = np.random.default_rng(seed)
    queries, sites = (table_of(rng, count) for count in counts)
    options = {"k": 2, "ids": "key", "weights": "pull", "keep": "name", "carry": ["key", "name"]}

    def result(*tables, **more):
        found = annstore.join(*tables, **options, **more).read_pandas().drop(columns="query")
        return found.astype({"key": int}).sort_values(["key", "rank"]).to_dict("list")

    with tempfile.TemporaryDirectory() as folder:
        tables = [
            given_as(frame, way, rng, folder) for frame, way in zip((queries, sites), ways, strict=True)
        ]
        found = result(*tables, memory=memory)
    assert found == result(queries, sites)
    oracle = Oracle(
        sites[["lon", "lat"]].to_numpy(),
        "geographic",
        ids=sites.key.to_numpy(),
        weights=sites.pull.to_numpy(),
    )
    answers = np.reshape(found["distance"], (-1, 2)), np.reshape(found["id"], (-1, 2))
    oracle.check(queries.sort_values("key")[["lon", "lat"]].to_numpy(), answers, 0)
