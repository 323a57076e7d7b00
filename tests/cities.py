"""Paris, London and Berlin, and a query from Cologne."""

import pandas as pd
import pytest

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


def queried(index, points):
    distances, ids = index.query(points)
    return ids.item(), distances.item()
