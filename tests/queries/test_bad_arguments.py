"""Bad input is refused by name, and leaves nothing behind."""

import numpy as np
import pytest

import annstore
from annstore import MISSING, InputError
from annstore.distances import Mahalanobis, Minkowski

SITES = np.arange(1.0, 13).reshape(6, 2)
IDENTITIES = np.tile(np.eye(2), (6, 1, 1))


def spoiled(array, value):
    """A copy with row 4 replaced."""
    result = np.array(array)
    result[4] = value
    return result


def matrices(value, role="precisions"):
    return {"distance": "mahalanobis", role: spoiled(IDENTITIES, value)}


BAD_ROWS = [
    *(({"sites": spoiled(SITES, (1, x))}, "") for x in (np.nan, np.inf, -np.inf)),
    ({"sites": spoiled(SITES, (1, 1e101))}, r"1e\+?100"),
    *(({"weights": spoiled(np.ones(6), w)}, "weight") for w in (0, -1, np.nan, np.inf, 1e31, 1e-31)),
    ({"costs": spoiled(np.ones(6), -0.5)}, "add a constant to every cost, which changes no ranking"),
    *(({"costs": spoiled(np.ones(6), cost)}, "of costs") for cost in (np.nan, np.inf, -np.inf, 1e101)),
    (
        {"distance": "sqmahalanobis", "covariances": spoiled(SITES, (1, 0)), "costs": np.ones(6)},
        "of covariances",
    ),
    ({"distance": "mahalanobis", "precisions": spoiled(SITES, (-1, 1))}, "positive definite"),
    ({"distance": "mahalanobis", "covariances": spoiled(SITES, (1e-320, 1))}, "eigenvalues"),
    ({"distance": "cosine", "sites": spoiled(SITES, 0), "weights": np.ones(6)}, "sites: a zero vector"),
    ({"distance": "cosine", "sites": spoiled(SITES, (1e-99, 1e-101))}, "magnitude below"),
    ({"distance": "jensen-shannon", "sites": spoiled(SITES, 0)}, "zeros"),
    ({"distance": "jensen-shannon", "sites": spoiled(SITES, (2, -1))}, "negative"),
    ({"distance": "hellinger", "sites": spoiled(SITES, (2, -1))}, "negative"),
    (matrices([[1, 0], [0, np.nan]]), "precision"),
    (matrices([[1, 2], [2, 1]]), "positive definite"),
    (matrices([[1, 1], [1, 1]], "covariances"), "positive definite"),
    (matrices([[2, 1], [0, 2]]), "symmetric"),
    ({"distance": "ellipsoid", "precisions": IDENTITIES, "offsets": spoiled(SITES * 0, (1, 0))}, "offset"),
    ({"distance": "kl", "sites": spoiled(SITES, (1, -1e-9))}, "negative"),
    ({"distance": "itakura-saito", "sites": spoiled(SITES, (1, 0))}, "positive"),
    ({"distance": "reverse-itakura-saito", "sites": spoiled(SITES, (0, 1))}, "positive"),
    ({"distance": "geographic", "sites": spoiled(SITES, (48, 120))}, "swap"),
    ({"ids": spoiled(np.arange(6), MISSING)}, "id"),
]


@pytest.mark.parametrize(("arguments", "cause"), BAD_ROWS)
def test_a_bad_row_is_named(build, tmp_path, arguments, cause):
    with pytest.raises(InputError, match=r"row 4\b") as refusal:
        build(**{"sites": SITES, **arguments})
    assert cause in str(refusal.value) or refusal.match(cause)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("arguments", [arguments for arguments, _ in BAD_ROWS[::3]])
def test_a_bad_row_can_be_skipped(build, arguments):
    index = build(**{"sites": SITES, **arguments}, skip_bad_rows=True)
    assert sorted(index.query([1, 2], k=6).ids.tolist()) == [MISSING, 0, 1, 2, 3, 5]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        *(({"eps": eps}, "eps") for eps in (-0.1, 1.5, np.nan, "small")),
        *(
            ({"period": period}, "period")
            for period in (-1, np.nan, -np.inf, 1e101, "day", True, [], [[1, 1]])
        ),
        ({"period": [1, 2, 3]}, "3 numbers, but sites have 2"),
        ({"period": [1, 1e-101]}, "axis 1"),
        *(({"period": 1, "distance": name}, "takes no period") for name in ("kl", "geographic", "cosine")),
        ({"period": 1, "distance": Mahalanobis(precision=np.eye(2))}, "takes no period"),
        ({"costs": 3}, r"shape \(n,\)"),
        ({"distance": "sqmahalanobis", "precisions": np.ones((6, 3))}, "or 2 for a diagonal"),
        *(({"memory": memory}, "memory") for memory in (-1, "lots")),
        *(({"workers": workers}, "workers") for workers in (0, 1.5)),
        ({"diagram": "yes"}, "diagram"),
        ({"convexify": "yes"}, "convexify"),
        ({"distance": "euclidian"}, "euclidean"),
        ({"distance": "minkowski:0.5"}, "(?i)minkowski"),
        ({"distance": "minkowski:x"}, "(?i)minkowski"),
        ({"distance": len}, "distance"),
        ({"distance": "kl", "weights": np.ones(6)}, "weights"),
        ({"distance": "mahalanobis"}, "precision"),
        ({"distance": "ellipsoid", "precisions": IDENTITIES}, "offsets"),
        ({"distance": "mahalanobis", "precisions": IDENTITIES, "covariances": IDENTITIES}, "covariances"),
        ({"distance": "mahalanobis", "precisions": np.tile(np.eye(3), (6, 1, 1))}, "precisions"),
        ({"distance": "geographic", "sites": np.ones((6, 3))}, "longitude"),
        ({"distance": Mahalanobis(precision=np.eye(3))}, "3"),
        ({"precisions": IDENTITIES}, "precisions"),
        ({"params": SITES}, "params"),
        ({"weights": np.ones(5)}, "weights"),
        ({"weights": SITES}, "weights"),
        ({"ids": [0, 1, 2, 77, 77, 5]}, "77"),
        ({"ids": np.arange(6) + 0.5}, "id"),
        ({"sites": np.ones((2, 257))}, "256"),
        ({"sites": np.ones((1, 65)), "distance": "mahalanobis", "precisions": [np.eye(65)]}, "64"),
        ({"sites": np.ones((2, 2, 2))}, "shape"),
        ({"sites": np.ones((3, 0))}, "."),
        ({"sites": SITES * 1j}, "."),
    ],
)
def test_a_bad_build_argument_is_named(build, tmp_path, arguments, cause):
    with pytest.raises(InputError, match=cause):
        build(**{"sites": SITES, **arguments})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "make",
    [
        lambda: Minkowski(0.99),
        lambda: Minkowski(np.nan),
        lambda: Mahalanobis(),
        lambda: Mahalanobis(precision=np.eye(2), covariance=np.eye(2)),
        lambda: Mahalanobis(covariance=[[1, 2], [2, 1]]),
        lambda: Mahalanobis(precision=np.ones((2, 3))),
    ],
)
def test_a_bad_distance_object_is_refused(build, make):
    with pytest.raises(InputError):
        build(SITES, distance=make())


@pytest.mark.parametrize(
    ("distance", "value"),
    [
        *(("euclidean", x) for x in (np.nan, np.inf, 1e101)),
        ("kl", -1),
        ("itakura-saito", 0),
        ("geographic", 91),
    ],
)
def test_a_bad_query_row_is_named(build, distance, value):
    index, points = build(SITES, distance=distance), spoiled(SITES, (1, value))
    for ask in (index.query, lambda x: index.query(x, 2, workers=2), lambda x: index.query_radius(x, 1)):
        with pytest.raises(InputError, match=r"row 4\b"):
            ask(points)
    for ask in (index.query, index.explain):
        with pytest.raises(InputError):
            ask(points[4])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        *(({"k": k}, r"\bk\b") for k in (0, -1, 1.5, "3", 10**15)),
        *(({"eps": eps}, "eps") for eps in (-1, np.nan)),
        *(({"max_distance": limit}, "max_distance") for limit in (-1, np.nan)),
        ({"workers": 0}, "workers"),
        ({"allow": [0.5]}, "allow"),
        ({"allow": np.ones(6, bool)}, "allow"),
        ({"exclude": ["a"]}, "exclude"),
        ({"points": np.ones((4, 3))}, "3.*2|2.*3"),
        ({"points": np.ones(3)}, "3.*2|2.*3"),
        ({"points": 1.0}, "shape"),
        ({"points": [[1, 2], [3]]}, "."),
        ({"points": [["a", "b"]]}, "."),
        ({"points": [[1, None]]}, "."),
        ({"points": SITES * 1j}, "."),
    ],
)
def test_a_bad_query_argument_is_named(build, arguments, cause):
    with pytest.raises(InputError, match=cause):
        build(SITES).query(**{"points": SITES, **arguments})


@pytest.mark.parametrize("r", [-1, np.nan, "far"])
def test_a_bad_radius_is_refused(build, r):
    with pytest.raises(InputError, match=r"\br\b|radius"):
        build(SITES).query_radius(SITES, r)


@pytest.mark.parametrize("arguments", [{"mode": "w"}, {"cache": -1}, {"cache": "big"}, {"distance": "kl"}])
def test_a_bad_open_argument_is_named(build, arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        annstore.open(build(SITES).path, **arguments)


def test_a_closed_index_says_so(build):
    index = build(SITES)
    index.query(SITES[0])
    index.close()
    with pytest.raises(InputError, match="closed"):
        index.query(SITES[0])


def test_one_matrix_that_is_read_as_diagonals_gets_a_note(build, caplog):
    sites = [[0, 0], [3, 0]]
    for diagonals in ([[2, 3], [0.5, 1]], np.ones((2, 2))):
        build(sites, distance="mahalanobis", covariances=diagonals)
    assert "symmetric" not in caplog.text
    index = build(sites, distance="mahalanobis", covariances=[[2, 0.5], [0.5, 1]])
    assert index.query([0, 1]).distances == pytest.approx(2**0.5)
    assert "Mahalanobis(covariance=...)" in caplog.text


def test_a_misspelt_distance_gets_its_spelling(build):
    with pytest.raises(InputError, match="did you mean 'jensen-shannon'"):
        build([[1, 2]], distance="JensenShannon")
