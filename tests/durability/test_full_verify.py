"""`verify(full=True)` proves sound leaves, and finds wrong ones that a sample misses."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import make_scene

import annstore
from annstore.cli import main
from annstore.storage import numbering, records
from annstore.storage.store import Store
from annstore.storage.writer import Writer

SCENES = [
    ("euclidean", 2, 0, {}),
    ("euclidean", 2, 1, {}),
    ("euclidean", 2, 1, {"convexify": True}),
    ("euclidean", 3, 0, {}),
    ("minkowski:3", 2, 0, {}),
    ("chebyshev", 2, 0, {}),
    ("geographic", 2, 0, {}),
    ("covariances", 2, 0, {}),
    ("kl-zeros", 2, 0, {}),
    ("reverse-itakura-saito", 2, 0, {}),
    ("site-gauge", 2, 0, {}),
    ("softmax", 2, 0, {}),
]


@pytest.mark.parametrize(("name", "dim", "decades", "options"), SCENES, ids=str)
def test_every_leaf_of_a_sound_diagram_is_proved(tmp_path, name, dim, decades, options):
    scene = make_scene(name, n=1500, d=dim, decades=decades, seed=0)
    with annstore.build(tmp_path / "a.ann", scene.sites, **scene.build_arguments(), **options) as index:
        diagram, counts = index.info()["diagram"], index.verify(full=True)
    assert counts["proved_leaves"] == diagram["leaves"] - diagram["search_leaves"] > 0
    assert counts["undecided_leaves"] == 0


def with_diagram_of(path, other):
    """Put the diagram of another index, whose site tree has the same shape, into the one at `path`."""
    with Store(other) as source, source.snapshot() as theirs, Store(path, writable=True) as store:
        (segment,) = theirs.manifest.segments
        with store.snapshot() as ours, Writer(store, 1) as writer:
            number, (own,) = writer.reserve(), ours.manifest.segments
            for node in theirs.nodes(segment.number):
                origin = theirs if numbering.split(node)[0] == numbering.DIAGRAM else ours
                writer.append(number, [(node, records.pack(number, node, origin.read(own.number, node)))])
            details = replace(own.details, diagram=segment.details.diagram)
            writer.commit(replace(writer.manifest, segments=(replace(own, number=number, details=details),)))


@pytest.mark.parametrize("convexify", [False, True])
@pytest.mark.parametrize("fault", ["lacks a site", "a site that the site tree does not"])
def test_one_wrong_site_among_thousands_is_found(tmp_path, capsys, fault, convexify):
    rng = np.random.default_rng(0)
    sites, weights = rng.random((5000, 2)), rng.uniform(1, 2, 5000)
    path, other = tmp_path / "a.ann", tmp_path / "b.ann"
    annstore.build(path, sites, weights=weights, convexify=convexify).close()
    if fault == "lacks a site":  # A diagram leaves out a heavier copy.
        sites[7], weights[7] = sites[3], 9
    else:
        weights[7] *= 1.0001
    annstore.build(other, sites, weights=weights, convexify=convexify).close()
    with_diagram_of(path, other)
    assert main(["verify", str(path)]) == 0
    assert main(["verify", str(path), "--full"]) == 1
    assert fault in capsys.readouterr().err
