"""The ray-shooting structure on its own."""

import numpy as np
import pytest

import annstore


def bowls(centres):
    def values(x):
        return ((x[:, None] - centres) ** 2).sum(axis=2)

    return values, lambda x: 2 * (x[:, None] - centres), 2.0


def waves(frequencies):
    """Neither convex nor concave."""
    phases = np.arange(len(frequencies))
    return (
        lambda x: np.sin(x @ frequencies.T + phases),
        lambda x: np.cos(x @ frequencies.T + phases)[..., None] * frequencies,
        (frequencies**2).sum(axis=1).max(),
    )


def planes(slopes):
    lifts = (slopes**2).sum(axis=1) / 2
    return lambda x: x @ slopes.T + lifts, lambda x: np.broadcast_to(slopes, (len(x), *slopes.shape)), 0.0


@pytest.mark.parametrize(("d", "eps"), [(1, 1e-4), (2, 0.003), (3, 0.05)])
@pytest.mark.parametrize("family", [bowls, waves, planes])
def test_answer_is_within_eps_of_the_lowest_function(family, d, eps):
    rng = np.random.default_rng(d)
    values, gradients, curvature = family(rng.uniform(-1, 1, (150, d)))
    low, high = np.full(d, -1.0), np.linspace(1, 0.5, d)
    envelope = annstore.Envelope(values, gradients, (low, high), curvature=curvature, eps=eps)
    points = np.clip(rng.uniform(-1.1, 1.1, (10_000, d)), low, high)
    table, chosen = values(points), envelope.query(points)
    assert chosen.shape == (10_000,)
    assert (table[np.arange(10_000), chosen] - table.min(axis=1)).max() <= eps * (1 + 1e-9)


@pytest.mark.parametrize("d", [1, 2])
def test_planes_grow_with_half_the_dimension(d):
    values, gradients, curvature = waves(np.random.default_rng(0).uniform(-2, 2, (200, d)))
    box = np.zeros(d), np.ones(d)
    coarse, fine = (
        len(annstore.Envelope(values, gradients, box, curvature=curvature, eps=eps)) for eps in (0.03, 0.001)
    )
    assert coarse < fine <= coarse * 30 ** (d / 2 + 0.2)


def test_a_small_box_far_from_the_origin():
    rng = np.random.default_rng(0)
    centres, points = 1e6 + rng.random((50, 2)), 1e6 + rng.random((3000, 2))
    values, gradients, curvature = bowls(centres)
    envelope = annstore.Envelope(values, gradients, ([1e6] * 2, [1e6 + 1] * 2), curvature=curvature, eps=1e-3)
    table = values(points)
    assert (table[np.arange(3000), envelope.query(points)] - table.min(axis=1)).max() <= 1.000001e-3


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"eps": 0}, "eps"),
        ({"eps": np.nan}, "eps"),
        ({"curvature": np.nan}, "curvature"),
        ({"curvature": 0.01}, "curvature"),
        ({"box": ([1, 1], [0, 0])}, "box"),
        ({"box": ([0, 0], [np.inf, 1])}, "box"),
        ({"gradients": lambda x: x}, "shape"),
    ],
)
def test_bad_arguments_are_refused(change, cause):
    values, gradients, curvature = bowls(np.eye(2))
    arguments = {"gradients": gradients, "box": ([0, 0], [1, 1]), "curvature": curvature, "eps": 0.01}
    with pytest.raises(annstore.InputError, match=cause):
        annstore.Envelope(values, **arguments | change)


@pytest.mark.parametrize("point", [[2, 0.5], [np.nan, 0.5], [0.5]])
def test_points_outside_the_box_are_refused(point):
    values, gradients, curvature = bowls(np.eye(2))
    envelope = annstore.Envelope(values, gradients, ([0, 0], [1, 1]), curvature=curvature, eps=0.01)
    with pytest.raises(annstore.InputError):
        envelope.query([point])
