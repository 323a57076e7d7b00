import numpy as np
import pyarrow as pa
import pytest
from oracle import Oracle

import annstore
from annstore.plot import draw_map, save_map


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sites.ann"


def test_a_heavy_site_owns_a_disc(path):
    with annstore.build(path, [[0, 0], [3, 0]], weights=[1, 2]) as index:
        axes = draw_map(index, ((-1, -3), (7, 5)), size=160).axes[0]
    picture = axes.images[0]
    assert (picture.origin, list(picture.get_extent())) == ("lower", [-1, 7, -3, 5])
    pixels = np.asarray(picture.get_array())
    x, y = np.meshgrid(np.linspace(-0.975, 6.975, 160), np.linspace(-2.975, 4.975, 160))
    from_centre = np.hypot(x - 4, y)
    inside, outside = (np.unique(pixels[part], axis=0) for part in (from_centre < 1.9, from_centre > 2.1))
    assert len(inside) == len(outside) == 1
    assert (inside != outside).any()


@pytest.mark.parametrize(
    ("columns", "coords"),
    [
        ({"x": [0, 4], "y": [1, 3]}, ["x", "y"]),
        ({"at": [[0.0, 1.0], [4.0, 3.0]]}, "at"),
        ({"at": [{"x": 0.0, "y": 1.0}, {"x": 4.0, "y": 3.0}]}, "at"),
    ],
)
def test_sites_are_marked_and_named_as_written(path, columns, coords):
    sites = pa.table({**columns, "name": ["$1 or $_", "b"]})
    with annstore.build(path, sites, coords=coords, keep=["name"]) as index:
        axes = draw_map(index, ((-2, -1), (6, 5)), label="name", size=300).axes[0]
    assert sorted(axes.collections[0].get_offsets().tolist()) == [[0, 1], [4, 3]]
    assert {text.get_text(): text.xy for text in axes.texts} == {"$1 or $_": (0, 1), "b": (4, 3)}


@pytest.mark.parametrize("ids", [None, "n"])
def test_a_site_with_no_territory_is_a_ring_and_is_named(path, ids):
    sites = {"x": [0, 1, 10], "y": [0, 5, 10], "id": ["A", "B", "C"], "n": [7, 8, 9]}
    with annstore.build(path, sites, coords=["x", "y"], costs=[0, 50, 0], keep="id", ids=ids) as index:
        axes = draw_map(index, label="id", size=300).axes[0]
    dots, rings = (sorted(marks.get_offsets().tolist()) for marks in axes.collections)
    assert (dots, rings) == ([[0, 0], [10, 10]], [[1, 5]])
    assert sorted(text.get_text() for text in axes.texts) == ["A", "B", "C"]


def test_a_name_at_the_frame_moves_inwards(path):
    sites = {"x": [0.1, 9.9, 5], "y": [5, 5, 9.9], "name": ["Western", "Eastern", "Northern"]}
    with annstore.build(path, sites, keep="name") as index:
        axes = draw_map(index, ((0, 0), (10, 10)), label="name", size=300).axes[0]
    assert [axes.bbox.count_contains(text.get_window_extent().corners()) for text in axes.texts] == [4] * 3


@pytest.mark.parametrize(("first", "left"), [(1, 0), (-1, -5)])
def test_a_periodic_map_shows_one_period_with_every_site_in_it(path, first, left):
    with annstore.build(path, [[first, 1], [12, 2]], period=[10, 0]) as index:
        axes = draw_map(index, size=100).axes[0]
    assert axes.get_xlim() == (left, left + 10)
    assert sorted(axes.collections[0].get_offsets().tolist()) == [[first, 1], [2, 2]]


def test_neighbours_differ_in_colour(path):
    """Twelve columns of equal squares: dealing the twelve colours in turn would paint stripes."""
    with annstore.build(path, [(x, y) for y in range(12) for x in range(12)]) as index:
        picture = draw_map(index, ((-0.5, -0.5), (11.5, 11.5)), size=60).axes[0].images[0]
    centres = np.asarray(picture.get_array())[2::5, 2::5]
    assert (centres[1:] != centres[:-1]).any(axis=2).all()
    assert (centres[:, 1:] != centres[:, :-1]).any(axis=2).all()


def test_cells_cover_the_box(path):
    with annstore.build(path, np.random.default_rng(0).random((2000, 2))) as index:
        outlines = draw_map(index, ((0.2, 0.3), (0.7, 0.6)), cells=True, size=50).axes[0].collections[0]
    corners = np.array([outline.vertices[[0, 2]] for outline in outlines.get_paths()])
    assert len(corners) > 4
    assert corners[:, 0].min(axis=0).tolist() == [0.2, 0.3]
    assert corners[:, 1].max(axis=0).tolist() == [0.7, 0.6]
    assert np.prod(corners[:, 1] - corners[:, 0], axis=1).sum() >= 0.15 - 1e-12


@pytest.mark.parametrize(
    ("distance", "sites"),
    [
        ("euclidean", [[0, 0]]),
        ("euclidean", [[0, 5], [9, 5]]),
        ("kl", [[0, 1], [2, 0]]),
        ("itakura-saito", [[1e-6, 1], [2, 1e-6]]),
        ("geographic", [[-180, -90], [0, 0], [180, 90]]),
    ],
)
def test_the_default_box_holds_the_sites_and_stays_in_the_domain(path, distance, sites):
    with annstore.build(path, sites, distance=distance) as index:
        box = draw_map(index, size=32).axes[0].viewLim
    assert all(box.contains(*site) for site in sites)


@pytest.mark.parametrize(
    "settings",
    [
        {"costs": [0, 0.5, 0.1]},
        {"period": [1.5, 0]},
        {"distance": "sqmahalanobis", "covariances": [[1, 2], [3, 1], [1, 1]]},
        *({"distance": name} for name in ("hellinger", "jensen-shannon", "cosine")),
    ],
)
def test_each_pixel_has_the_colour_of_its_nearest_site(path, settings):
    sites = [[0, 1], [1, 0.2], [2, 2]]
    with annstore.build(path, sites, **settings) as index:
        picture = draw_map(index, cells="period" in settings, size=40).axes[0].images[0]
    pixels, (left, right, bottom, top) = np.asarray(picture.get_array()), picture.get_extent()
    y, x = (np.indices(pixels.shape[:2]) + 0.5) / np.array(pixels.shape[:2])[:, None, None]
    points = np.stack([left + x * (right - left), bottom + y * (top - bottom)], axis=-1).reshape(-1, 2)
    owners = Oracle(sites, **settings).nearest(points)[1].reshape(x.shape)
    is_plain = (owners[1:, 1:] == owners[1:, :-1]) & (owners[1:, 1:] == owners[:-1, 1:])
    pairs = np.unique(np.dstack([owners, pixels])[1:, 1:][is_plain], axis=0)
    assert pairs[:, 0].tolist() == [0, 1, 2] and len(np.unique(pairs[:, 1:], axis=0)) == 3


def test_a_pixel_at_the_origin_needs_no_direction(path):
    with annstore.build(path, [[1, 0], [0, 1]], distance="cosine") as index:
        picture = draw_map(index, ((-8.5, -8.5), (8.5, 8.5)), size=17).axes[0].images[0]
    assert picture.get_array().shape == (17, 17, 3)


@pytest.mark.parametrize(
    ("sites", "settings", "options", "cause"),
    [
        ([[1, 2, 3]], {}, {}, "3-D"),
        (np.empty((0, 2)), {}, {}, "no sites"),
        ([[1, 2]], {"distance": "kl"}, {"box": ((-1, 0), (1, 1))}, "outside the distance's domain"),
        ([[1, 2]], {}, {"box": ((0, 0), (np.inf, 1))}, "finite"),
        ([[1, 2]], {"distance": "cosine"}, {"cells": True}, "scaled rows"),
        ([[1, 2]], {}, {"box": (0, 1)}, "two corners"),
    ],
)
def test_what_cannot_be_drawn_is_refused(path, sites, settings, options, cause):
    with annstore.build(path, sites, **settings) as index, pytest.raises(annstore.InputError, match=cause):
        save_map(index, path.with_suffix(".png"), **options)
    assert not path.with_suffix(".png").exists()


def test_where_draws_the_map_of_the_sites_that_satisfy_it():
    shops, box = {"x": [0, 3, 1], "y": [0, 0, 2], "open": [True, True, False]}, ((-1, -1), (4, 3))
    maps = [
        draw_map(annstore.build(None, shops, keep="open"), box, where="open", size=60).axes[0],
        draw_map(annstore.build(None, [[0, 0], [3, 0]]), box, size=60).axes[0],
    ]
    assert np.array_equal(*(axes.images[0].get_array() for axes in maps))
    assert [len(marks.get_offsets()) for marks in maps[0].collections] == [2, 0]
