"""Values at the edge of a limit, and arrays that hold more than numbers."""

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.table import MaskedColumn, QTable, Table
from astropy.utils.masked import Masked
from cities import LATITUDE, LATITUDES, LONGITUDE, LONGITUDES, TO_PARIS, cities, joined, queried
from oracle import Oracle

from annstore import InputError

POINTS = np.column_stack([LONGITUDES, LATITUDES])


@pytest.mark.parametrize("pole", [90.00000000000256, np.degrees(float(np.float32(np.pi / 2)))])
def test_rounding_past_a_limit(build, pole):
    sites = [[5.0, pole], [370.0, 0.0], [-5.0, -pole], [-640.0, 0.0]]
    index = build(sites, distance="geographic")
    distances, ids = index.query([[99, 90], [10, 0], [0, -pole], [440, 0]])
    assert (ids.ravel().tolist(), distances.max()) == ([0, 1, 2, 3], 0)
    assert index.get(range(4))["point"].to_pylist() == sites
    with pytest.raises(InputError, match="latitude must be"):
        index.query([0, 91])
    with pytest.raises(InputError, match="longitude must be"):
        index.query([-999, 0])


@pytest.mark.parametrize("distance", ["euclidean", "manhattan", "minkowski:3"])
def test_tiny_magnitudes_beside_ordinary_ones_count_as_zero(build, notes, distance):
    index = build([[1, 1e-182, 0], [5e-324, 1, 0], [1e-200, 0, 0]], distance=distance)
    assert "below 1e-100 are stored as 0; the first: row 0 of sites" in notes()
    index.add([[0, 0, 1e-300]])
    assert queried(index, [1e-150, 1, 1e-300]) == joined(index, [[1e-150, 1, 0]]) == (1, 0)


@pytest.mark.parametrize("distance", ["kl", "reverse-kl"])
@pytest.mark.parametrize("dim", [2, 3, 6])
def test_probabilities_that_all_but_underflow(build, distance, dim):
    rng = np.random.default_rng(dim)
    logits = rng.normal(size=(2300, dim)) * rng.choice([1, 300, 500], (2300, 1))
    logits[::3, 1:] = rng.uniform(-750, -680, logits[::3, 1:].shape)
    sites, points = np.split(np.exp(logits - logits.max(axis=1, keepdims=True)), [2000])
    assert ((sites > 0) & (sites < 1e-310)).any() and (sites == 0).any()
    index, oracle = build(sites, distance=distance), Oracle(sites, distance)
    for k in (1, 4):
        distances, ids = index.query(points, k)
        assert np.allclose(distances, oracle.nearest(points, k)[0], rtol=1e-9, atol=1e-100)
        assert np.array_equal(ids, index.query(points, len(sites)).ids[:, :k])
    assert np.array_equal(index.get(range(2000))["point"].to_pylist(), sites)
    index.verify()
    with pytest.raises(InputError, match="below 1e-250"):
        index.query([1e-260] * dim)


def test_data_that_is_tiny_throughout_is_refused(build):
    with pytest.raises(InputError, match="scale the coordinates up"):
        build([[1e-120, 0], [3e-120, 0]])
    with pytest.raises(InputError, match="below 1e-100"):
        build([[0.0], [1e-100]]).query([0.9e-100])


def test_angles_are_converted_to_degrees(build):
    radians = (POINTS * u.deg).to(u.rad)
    for sites in (radians, QTable({"lat": radians[:, 1], "lon": POINTS[:, 0] * u.deg})):
        index = build(sites, distance="geographic")
        here = ([LONGITUDE, LATITUDE] * u.deg).to(u.arcmin)
        assert queried(index, here) == queried(index, here.to_value(u.deg)) == TO_PARIS
        table = Table({"lat": here[1:], "lon": here[:1]})
        assert queried(index, table) == joined(index, table) == joined(index, dict(table)) == TO_PARIS
        assert index.query_radius(here, 403_100 * u.m).ids.tolist() == [0]
    with pytest.raises(InputError, match="is in km, which cannot be converted to deg"):
        index.query([1, 2] * u.km)


def test_an_index_keeps_its_unit(build, notes):
    index = build([[0, 0], [5, 0]] * u.km, weights=[1, 1] * u.kg)
    index.add([[9500, 0]] * u.m, weights=[2000] * u.g)
    assert queried(index, [4000, 0] * u.m) == (1, 1)
    assert queried(index, [9, 0]) == (2, 1)
    assert not notes()
    assert queried(build([[0.0, 0.0]]), [3, 4] * u.m) == (0, 5)
    assert "the index has no unit" in notes()
    with pytest.raises(InputError, match="both km and m"):
        build(QTable({"x": [1] * u.km, "y": [1] * u.m}))
    with pytest.raises(InputError, match="list of quantities"):
        index.query([[1, 2] * u.m, [1, 2] * u.km])


@pytest.mark.parametrize("mask", [MaskedColumn, Masked, np.ma.MaskedArray])
def test_masked_is_null(build, mask):
    hidden = mask(np.array([1.0, 2.0]), mask=[False, True])
    for sites in (Table({"x": hidden, "y": [0.0, 0.0]}), {"x": hidden, "y": np.zeros(2)}):
        with pytest.raises(InputError, match=r"row 1.*missing"):
            build(sites)
    with pytest.raises(InputError, match=r"row 1.*missing"):
        build(np.eye(2), weights=hidden)
    index = build(Table({"x": [0.0, 1.0], "mass": hidden}), coords="x", keep="mass")
    assert index.get([0, 1])["mass"].to_pylist() == [1, None]
    with pytest.raises(InputError, match="finite"):
        index.query(mask(np.ones((1, 1)), mask=True))
    with pytest.raises(InputError, match="masked ids"):
        index.delete(mask(np.array([0, 1]), mask=[False, True]))


def test_byte_order_does_not_matter(build):
    Table.from_pandas(cities().assign(shop=[7, 8, 9], name=["a", "b", "c"], n=[1, 2, 3])).write("a.fits")
    table = Table.read("a.fits", character_as_bytes=False)
    columns = {name: np.asarray(table[name]) for name in table.colnames}
    assert not columns["lat"].dtype.isnative
    for sites in (table, table.as_array(keep_byteorder=True), columns, pd.DataFrame(columns)):
        index = build(sites, ids="shop", keep=["name", "n"], distance="geographic")
        assert index.get([8]).to_pylist() == [{"lat": 51.51, "lon": -0.13, "shop": 8, "name": "b", "n": 2}]
        assert index.query(np.array([LONGITUDE, LATITUDE], ">f8")).ids == 7


def test_rows_of_excluded_ids_get_a_note(build, notes):
    index = build(np.arange(4.0)[:, None])
    assert index.query([[0], [1]], exclude=[[0], [1]]).ids.ravel().tolist() == [2, 2]
    assert "skip" in notes()
