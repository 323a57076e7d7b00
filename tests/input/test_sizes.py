"""Batches stay small however uneven the rows are. `benchmarks/tables` has times and memory."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from cities import nearest
from processes import wait_until

import annstore

LONG = "x" * 500_000
FORMS = {
    "text": lambda values: pa.array(values),
    "dictionary": lambda values: pa.array(values).dictionary_encode(),
    "view": lambda values: pa.array(values, pa.string_view()),
    "nested": lambda values: pa.array([{"notes": [value]} for value in values]),
}


def peak_of(reader):
    """Arrow's memory while a stream is read, and its number of rows."""
    before, peak, rows = pa.total_allocated_bytes(), 0, 0
    for batch in reader:
        peak, rows = max(peak, pa.total_allocated_bytes() - before), rows + len(batch)
    return peak, rows


@pytest.mark.parametrize("form", FORMS)
def test_one_long_value_that_many_results_repeat(form):
    uneven = pa.table({"x": np.arange(500.0), "note": FORMS[form](["", LONG, *[""] * 498])})
    even = {"x": np.ones(500)}
    for queries, sites, k in ((uneven, even, 200), (even, uneven, 1)):
        peak, rows = peak_of(annstore.join(queries, sites, k, coords="x", memory="16MB"))
        assert rows == 500 * k and peak < 16e6


def test_a_long_value_that_many_late_rows_of_a_small_file_repeat(build):
    notes = pa.DictionaryArray.from_arrays(np.repeat([0, 1], [20_000, 200]).astype(np.int32), ["", LONG])
    pq.write_table(pa.table({"x": np.zeros(len(notes)), "note": notes}), "a.parquet", store_schema=False)
    peak, rows = peak_of(build([[0.0]]).query_table("a.parquet", coords="x", carry="note", memory="16MB"))
    assert rows == len(notes) and peak < 16e6


def test_long_values_that_lie_together_among_the_sites(build):
    values = [f"{row:500000}" if 100 <= row < 160 else "" for row in range(200_000)]
    index = build({"x": np.arange(200_000.0), "note": values}, keep="note", diagram=False)
    before, biggest = pa.total_allocated_bytes(), 0
    for batch in index.to_arrow():
        biggest = max(biggest, batch.nbytes)
    assert biggest < 2e6 and pa.total_allocated_bytes() - before < 2e6
    assert index.get([99, 100, 159, 199_999])["note"].to_pylist() == [
        values[row] for row in (99, 100, 159, 0)
    ]


def test_many_columns_and_many_empty_lines():
    names = [f"c{number}" for number in range(3000)]
    Path("a.csv").write_text("x,y," + ",".join(names) + "\n0,0," + ",".join(names) + "\n")
    assert (
        annstore.join([[3, 4]], "a.csv", site_coords=["x", "y"]).read_all().to_pylist()[0]["c2999"] == "c2999"
    )
    Path("b.csv").write_text("x,y\n9,9\n" + "\n" * 600_000 + "0,0\n")
    assert nearest([[3, 4]], "b.csv") == [(1, 5)]


RUN_OUT = """
import os, resource, sys, annstore
annstore.build(None, [[0.0]]).close()
resource.setrlimit(resource.RLIMIT_NOFILE, (int(sys.argv[1]),) * 2)
indexes = []
try:
    while True:
        indexes.append(annstore.build(None, [[0.0]], scratch="."))
except (OSError, annstore.Error) as error:
    assert "Too many open files" in str(error), error
if sys.argv[2] == "dies":
    os._exit(0)
"""


@pytest.mark.parametrize("ending", ["exits", "dies"])
@pytest.mark.parametrize("limit", range(30, 36))
def test_no_folder_stays_behind_when_descriptors_run_out(limit, ending):
    subprocess.run([sys.executable, "-c", RUN_OUT, str(limit), ending], check=True)
    wait_until(lambda: not list(Path().iterdir()))
