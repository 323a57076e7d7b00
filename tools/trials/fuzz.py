"""Spoiled records with valid checksums, fed to the decoders.

Such a file may give wrong answers. It must not crash, hang, take absurd memory, or raise anything
but an annstore error.
"""

import contextlib
import json
import random
import warnings
from dataclasses import dataclass

import ledger
import numpy as np
import shapely
from fixtures.specimens import keyed_table
from scenes import make_scene

import annstore
from annstore.storage import manifest_json, numbering, records
from annstore.storage.batch import Batch
from annstore.storage.draft import with_draft
from annstore.storage.store import Store
from trials.mutations import mutate_fields, mutate_payload
from trials.report import Report, Stage, run_isolated

SITES = 300
COSTS = np.linspace(0, 0.05, SITES)
# Between them these use every kind of record and of leaf: (distance, dimension, build arguments).
SCENES = (
    ("euclidean", 3, {}),
    ("euclidean", 9, {}),
    ("sqeuclidean", 2, {}),
    ("minkowski:3", 2, {"convexify": True}),
    ("ellipsoid", 2, {}),
    ("covariances", 2, {}),
    ("kl-zeros", 2, {}),
    ("reverse-itakura-saito", 2, {}),
    ("geographic", 2, {}),
    ("site-gauge", 2, {}),
    ("softmax", 2, {}),
    ("torus", 2, {"costs": COSTS}),
    ("l3-torus", 2, {}),
    ("squared-diagonals", 2, {"costs": COSTS}),
    ("jensen-shannon", 6, {"costs": COSTS}),
    ("cosine", 3, {}),
)


@dataclass
class Specimen:
    name: str
    payloads: dict
    points: np.ndarray
    ids: list
    distance: object = None
    shapes: object = None  # to ask with


SIGNS_OF_A_TEST = ["^(?!refused at open)"]


def run(folder, seed, cases):
    warnings.simplefilter("ignore", RuntimeWarning)
    specimens = _specimens(folder, seed)

    def attempt(case, announce):
        rng, path = random.Random(f"{seed}/{case}"), folder / "spoiled.ann"
        specimen = rng.choice([specimens[0], *specimens])
        payloads, target = _spoil(specimen.payloads, rng)
        _write(path, payloads)
        announce(Stage(f"opening {specimen.name} with a spoiled {target}"))
        try:
            index = annstore.open(path, "r+", distance=specimen.distance)
        except annstore.Error:
            return "refused at open"
        outcome = "accepted"
        with index:
            for name, call in _calls(index, specimen, with_writes=case % 8 == 0).items():
                announce(Stage(f"calling {name} on {specimen.name} with a spoiled {target}"))
                try:
                    call()
                except annstore.Error:
                    outcome = "refused by a later call"
        return outcome

    return run_isolated(cases, attempt, Report())


def _specimens(folder, seed):
    sites = ledger.build_with_history(folder / "table.ann", np.random.default_rng(seed))
    points = np.vstack(
        [[row[:2] for row in sites.values()][::10], ledger.PROBES, 1e3 * (ledger.PROBES - 0.5)]
    )
    specimens = [Specimen("a table", _payloads(folder / "table.ann"), points, list(sites))]
    many = np.random.default_rng(seed).random((SITES, 2))
    annstore.build(folder / "groups.ann", many, groups=_labels(SITES), diagram=False).close()
    specimens.append(Specimen("groups", _payloads(folder / "groups.ann"), many[::3], list(range(SITES))))
    rows = keyed_table(1200)
    with annstore.build(folder / "keys.ann", rows[:1100], coords=["x", "y"], ids="id", keep="*") as index:
        index.add(rows[1100:])
        index.delete(rows["id"][:9])
    specimens += [
        Specimen("keys", _payloads(folder / "keys.ann"), 1 + many[::3], rows["id"][9:].to_pylist())
    ] * 3
    for name, dim, options in SCENES:
        scene, path = make_scene(name, n=SITES, d=dim, decades=1, seed=seed), folder / f"{len(specimens)}.ann"
        arguments = scene.build_arguments()
        annstore.build(path, scene.sites, **arguments, **options).close()
        points = scene.kind.domain.legal(np.vstack([scene.sites[::3] * 1.01, (scene.sites[:30] - 0.5) * 50]))
        distance = None if isinstance(arguments["distance"], str) else arguments["distance"]
        specimens.append(
            Specimen(f"{dim}-D {name}", _payloads(path), points, arguments["ids"].tolist(), distance)
        )
    return specimens + 2 * list(_specimens_of_shapes(folder, np.random.default_rng(seed)))


def _specimens_of_shapes(folder, rng):
    centres, ids = shapely.points(rng.random((60, 2))), list(range(60))
    shapes = shapely.buffer(centres, rng.uniform(0.01, 0.3, 60), quad_segs=10)
    shapes[::3], shapes[::10] = shapely.boundary(shapes[::3]), centres[::10]
    mesh = annstore.Mesh(rng.random((90, 3)), rng.integers(0, 90, (SITES, 3)))
    for name, sites, options in (
        ("plane shapes", shapes, {"groups": _labels(60)}),
        ("weighted shapes", shapes, {"weights": 1 + rng.random(60), "costs": COSTS[:60]}),
        ("arcs", shapes, {"distance": "geographic"}),
        ("great circles", shapes, {"distance": "geographic", "edges": "spherical"}),
        ("a mesh", mesh, {}),
    ):
        path, is_mesh = folder / f"{name}.ann", sites is mesh
        annstore.build(path, sites, **options).close()
        points = rng.uniform(-0.5, 1.5, (100, 2 + is_mesh))
        yield Specimen(name, _payloads(path), points, ids, shapes=None if is_mesh else shapes[:6])


def _labels(count):
    """One large group, and many of one site."""
    return [f"g{row}" if row % 4 == 0 else "0" for row in range(count)]


def _payloads(path):
    with Store(path) as store, store.snapshot() as snapshot:
        keys = [(number, node) for number in snapshot.manifest.numbers() for node in snapshot.nodes(number)]
        head = records.unpack(0, 0, manifest_json.encode(snapshot.manifest))
        return {(0, 0): head} | {key: snapshot.read(*key) for key in keys}


def _spoil(sound, rng):
    payloads = dict(sound)
    if rng.random() < 0.12:
        fields = json.loads(sound[0, 0])
        field = mutate_fields(fields, rng)
        payloads[0, 0] = json.dumps(fields).encode()
        return payloads, f"manifest field {field!r}"
    # Roots, directories and tombstones are few, and get as many turns as leaves.
    kinds = {}
    for key in list(sound)[1:]:
        section, _, number = numbering.split(key[1])
        kinds.setdefault((section, min(number, 2)), []).append(key)
    kin = rng.choice(list(kinds.values()))
    key = rng.choice(kin)
    if rng.random() < 0.02:
        del payloads[key]
    else:
        payloads[key] = mutate_payload(sound[key], [sound[other] for other in kin], rng)
    return payloads, f"record {key[0]}/{key[1]:#x}"


def _write(path, payloads):
    batch = Batch()
    for (segment, node), payload in payloads.items():
        batch.fill(segment, iter([(node, records.pack(segment, node, payload))]))
    with_draft(str(path), True, 0, lambda draft: (draft.write(batch.store, batch.size), draft.publish()))


def _calls(index, specimen, with_writes):
    points, ids = specimen.points, specimen.ids

    def read_all(reader):
        with contextlib.closing(reader):
            reader.read_all().validate(full=True)

    calls = {
        "info": index.info,
        "query": lambda: index.query(points),
        "query of one point": lambda: index.query(points[0]),
        "exact query": lambda: index.query(points[::8], k=5, eps=0),
        "query for everything": lambda: index.query(points[0], k=len(ids) + 1),
        "filtered query": lambda: index.query(points[::8], exclude=ids[::2]),
        "query_radius": lambda: index.query_radius(points[::16], 0.3),
        "query_table": lambda: read_all(index.query_table(points[::8], k=2)),
        "count_radius": lambda: index.count_radius(points[::16], 0.3),
        "query_self": lambda: read_all(index.query_self(ties=True)),
        "explain": lambda: index.explain(points[1]),
        "cells": lambda: index.cells(points.min(axis=0), points.max(axis=0)),
        "get": lambda: index.get(ids[::3]).validate(full=True),
        "to_arrow": lambda: read_all(index.to_arrow()),
        "nearest": lambda: [index.nearest(point, 2, keep="*") for point in points[:9]],
        "in": lambda: [key in index for key in ids[::50]],
        "closest_points": lambda: index.closest_points(points[::8], 2),
        "verify": index.verify,
    }
    if specimen.shapes is not None:
        calls["query with shapes"] = lambda: read_all(index.query_table(specimen.shapes, 2, closest=True))
    if specimen.name in ("a table", "keys"):
        for where in ("name like '%1%'", "x < 1.01 and name like '%12%'"):
            calls[f"query where {where}"] = lambda where=where: index.query(points, where=where)
        if with_writes:
            calls["update"] = lambda: index.update({"id": ids[:2], "x": [1.5, 1.6]})
            calls["sync"] = lambda: index.sync(index.get(ids[::2]))
    if specimen.name in ("groups", "plane shapes"):
        calls["query by group"] = lambda: index.query(points, 2, groups=_labels(len(points)))
    return calls | (
        {"delete": lambda: index.delete(ids[:5]), "compact": index.compact} if with_writes else {}
    )
