"""Paris, London and Berlin, and a query from Cologne."""

import geopandas
import pandas as pd
import pytest

import annstore

LATITUDES, LONGITUDES = [48.86, 51.51, 52.52], [2.35, -0.13, 13.40]
LATITUDE, LONGITUDE = 50.94, 6.96
TO_PARIS = (0, pytest.approx(403.010, abs=5e-4))


def cities(latitude="lat", longitude="lon"):
    return pd.DataFrame({latitude: LATITUDES, longitude: LONGITUDES})


def cologne(latitude="lat", longitude="lon"):
    return pd.DataFrame({latitude: [LATITUDE], longitude: [LONGITUDE]})


def joined(index, queries, **options):
    """The id and the distance that the one query of a table gets."""
    (row,) = index.query_table(queries, **options).read_all().to_pylist()
    return row["id"], row["distance"]


def nearest(queries, sites, **options):
    """The id and the distance of each row of a join."""
    table = annstore.join(queries, sites, **options).read_all()
    return list(zip(table["id"].to_pylist(), table["distance"].to_pylist(), strict=True))


def places(crs="EPSG:4326", x=LONGITUDES, y=LATITUDES, z=None):
    """Longitudes and latitudes as geometries, in any system."""
    return geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(x, y, z), crs=4326).to_crs(crs)


def queried(index, points):
    distances, ids = index.query(points)
    return ids.item(), distances.item()
