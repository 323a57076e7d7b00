import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from table_checks import open_source, read

FRAME = pd.DataFrame(
    {"id": np.arange(9000), "x": np.arange(9000.0), "y": 1.0, "name": ["a", "b", "c"] * 3000}
)


def test_partitions_are_parts():
    frame = dd.from_pandas(FRAME, npartitions=3)
    frame = frame[frame.x >= 3000].set_index("id", sort=False).astype({"name": "category"})
    restored = read(frame, ids="id", keep="name").restored()
    assert restored.to_pydict() == FRAME[3000:].to_dict("list")


def test_a_part_carries_only_its_own_partition_and_columns():
    parts = open_source(dd.from_pandas(FRAME, npartitions=30), coords=["x", "y"]).parts(1 << 30)
    assert len(parts) == 30 and parts[2].portable
    assert len(pickle.dumps(parts[2])) < FRAME.memory_usage().sum() / 10
    assert list(parts[2].lazy.compute().columns) == ["x", "y"]
    travelled = pickle.loads(pickle.dumps(parts[2].bind(None)))
    (batch,) = travelled.bind(parts[2].lazy.compute()).batches(1 << 20)
    assert batch.numbers["coords"][:, 0].tolist() == list(range(600, 900))
    assert batch.where(5, "coords", 0) == "partition 2, row 5, column 'x'"


def test_a_list_column_shows_its_width_in_the_data(tmp_path):
    pq.write_table(pa.table({"at": [[1.0, 2.0], [3.0, 4.0]]}), tmp_path / "in.parquet")
    frame = dd.read_parquet(tmp_path / "in.parquet", dtype_backend="pyarrow")
    assert read(frame).points == [[1, 2], [3, 4]]
