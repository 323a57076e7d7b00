"""`skip`, `groups`, `ties`, counts and `query_self` against the oracle, under every distance."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from probing import scattered
from scenes import KINDS, LAYOUTS, make_scene

import annstore
from annstore import MISSING

POINTS = 12


class World:
    """An index of a scene that has had adds and deletes, and what the oracle needs to judge it."""

    def __init__(self, scene, labels, path=None, **options):
        self.scene, self.ids, rng = scene, scene.arguments["ids"], scene.rng
        self.labels = rng.choice(labels, len(self.ids))
        arguments = scene.build_arguments() | {"groups": self.labels}
        options |= {name: arguments.pop(name, None) for name in ("distance", "period")}
        built, added = (
            slice(0, -min(9, len(self.ids) // 2) or None),
            slice(-min(9, len(self.ids) // 2) or len(self.ids), None),
        )
        first, later = ({name: values[rows] for name, values in arguments.items()} for rows in (built, added))
        self.index = annstore.build(path, scene.sites[built], **first, **options)
        if len(later["ids"]):
            self.index.add(scene.sites[added], **later)
        self.deleted = rng.choice(self.ids, len(self.ids) // 8, replace=False)
        self.index.delete(self.deleted)

    def seen_by(self, skip, label, allow=None, exclude=()):
        """The filters that one query amounts to."""
        allowed = self.ids if label is None else self.ids[self.labels == label]
        allowed = allowed if allow is None else np.intersect1d(allowed, allow)
        return {"allow": allowed, "exclude": [*self.deleted, *exclude, skip]}

    def check(self, k, eps, is_grouped, **filters):
        scene, index, oracle = self.scene, self.index, self.scene.oracle
        points = np.vstack([scattered(scene, POINTS)[:POINTS], scene.sites[:POINTS]])
        labels = scene.rng.choice([*self.labels[:40], self.labels.dtype.type(-5)], len(points))
        limits = {"groups": labels if is_grouped else None, **filters}
        limits["skip"] = index.query(points, **limits).ids[:, 0]
        nearest, exact = (
            index.query(points, k, eps=eps, **limits),
            index.query(points, k + 30, eps=0, **limits),
        )
        radii = np.minimum(exact.distances[:, k - 1], 1e300)
        within, counts = (
            index.query_radius(points, radii, **limits),
            index.count_radius(points, radii, **limits),
        )
        tied = index.query_table(points, k, ties=True, **limits).read_all()
        assert np.array_equal(counts, np.bincount(within.queries, minlength=len(points)))
        for i, point in enumerate(points):
            own = self.seen_by(limits["skip"][i], labels[i] if is_grouped else None, **filters)
            oracle.check(point, (nearest.distances[i], nearest.ids[i]), eps, **own)
            oracle.check(point, (exact.distances[i], exact.ids[i]), **own)
            ids, distances = within.ids[within.queries == i], within.distances[within.queries == i]
            oracle.check_radius(point, radii[i], (0 * ids, ids, distances), **own)
            assert tied["id"].to_numpy()[tied["query"].to_numpy() == i].tolist() == ids.tolist()

    def check_self(self, k, eps, is_grouped):
        table = self.index.query_self(k, eps=eps, groups=is_grouped, how="left").read_all()
        names = table["query"].to_numpy()
        assert set(names) == set(self.ids) - set(self.deleted)
        for name in np.unique(names)[:POINTS]:
            row, found = self.scene.oracle.rows(np.array([name]))[0], table.filter(names == name).drop_null()
            padding = (0, k - len(found))
            distances = np.pad(found["distance"].to_numpy(), padding, constant_values=np.inf)
            ids = np.pad(found["id"].to_numpy(), padding, constant_values=MISSING)
            own = self.seen_by(name, self.labels[row] if is_grouped else None)
            self.scene.oracle.check(self.scene.sites[row], (distances, ids), eps, **own)


@pytest.mark.parametrize("name", KINDS)
def test_every_distance(name, tmp_path):
    scene = make_scene(name, "grid", n=1300, decades=0.5 * (len(name) % 2), costs=len(name) % 5 < 2)
    world = World(scene, ["a", "b", "7"], tmp_path / "a.ann", diagram="auto" if len(name) % 3 == 0 else False)
    with world.index as index:
        assert index.info()["segments"] == 2
        world.check(1, 0.1, is_grouped=True)
        world.check(3, 0.3, is_grouped=len(name) % 2, allow=world.ids[::2], exclude=world.ids[::5])
        world.check_self(1 + len(name) % 2, 0.1, is_grouped=len(name) % 4 < 2)


@settings(max_examples=30)
@given(
    name=st.sampled_from(list(KINDS)),
    layout=st.sampled_from(list(LAYOUTS)),
    n=st.sampled_from([400, 1, 2, 70]),
    d=st.sampled_from([2, 1, 3, 7]),
    groups=st.sampled_from([3, 1, 200]),
    eps=st.sampled_from([0.1, 0, 1]),
    k=st.sampled_from([1, 2, 70]),
    is_grouped=st.booleans(),
    seed=st.integers(0, 2**32),
)
def test_any_combination(name, layout, n, d, groups, eps, k, is_grouped, seed):
    world = World(make_scene(name, layout, n, d, seed=seed), np.arange(groups), diagram=False)
    with world.index:
        world.check(k, eps, is_grouped)
        world.check_self(k, eps, is_grouped)


@pytest.mark.parametrize(
    ("name", "d"), [("euclidean", 2), ("euclidean", 12), ("geographic", 2), ("softmax", 3)]
)
def test_groups_of_every_size_across_many_tasks(name, d, tmp_path):
    """One group spans most tasks, and others have one site. In 12-D the queries finish in a sweep."""
    labels = np.concatenate([np.zeros(3000, int), np.full(1500, 2**62), np.arange(-700, 700)])
    world = World(make_scene(name, n=12_000, d=d), labels, tmp_path / "a.ann", memory="300KB", workers=2)
    with world.index as index:
        for _ in range(2):
            index.verify()
            world.check(2, 0.1, is_grouped=True)
            index.compact(memory="300KB")
        world.check(1, 0, is_grouped=True, allow=world.ids[:100])
        points, groups = scattered(world.scene, 2000), np.resize(labels[::3], 2000)
        with annstore.open(index.path, distance=world.scene.kind.distance, cache=0) as uncached:
            again = uncached.query(points[:2000], 3, groups=groups[: len(points)], workers=2)
        assert np.array_equal(again.ids, index.query(points[:2000], 3, groups=groups[: len(points)]).ids)
