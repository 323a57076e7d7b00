import distributed
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path_factory.mktemp("workers"),
    ) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster) as client:
        yield client


@pytest.fixture(scope="session")
def sites(tmp_path_factory):
    """A folder of Parquet files of weighted sites in clusters, without ids."""
    rng = np.random.default_rng(6)
    folder = tmp_path_factory.mktemp("sites")
    for number in range(3):
        x, y = rng.normal(rng.integers(0, 5, (2, 8000)), 0.3)
        names = [f"site {number}.{row}" for row in range(len(x))]
        table = pa.table({"x": x, "y": y, "weight": rng.uniform(1, 3, len(x)), "name": names})
        pq.write_table(table, folder / f"part.{number}.parquet", row_group_size=4000)
    return folder
