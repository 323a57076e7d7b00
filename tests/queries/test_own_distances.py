"""The β-divergence, a Bregman divergence on a cone, and indexes that are opened without their functions."""

import sys

import mpmath
import numpy as np
import pytest
import scenes
from formulas import UserBregman
from oracle import Oracle
from scipy.spatial import ConvexHull

import annstore
from annstore.cli import main
from annstore.distances import Bregman, Gauge


@pytest.mark.parametrize("beta", [-32, -1, -1e-9, 1e-12, 0.5, 1 - 1e-12, 1 + 1e-7, 1.5, 2, 32])
def test_the_beta_divergence_does_not_cancel(beta):
    sites = np.array([[1e-3], [0.9], [1 - 1e-13], [1.0], [1 + 1e-6], [1.14], [700.0]])
    with mpmath.workdps(80):
        b = mpmath.mpf(beta)
        term = lambda x, y: float((x**b + (b - 1) * y**b - b * x * y ** (b - 1)) / (b * (b - 1)))  # noqa: E731
        forward, reverse = (
            [term(*(mpmath.mpf(1), mpmath.mpf(site))[::way]) for (site,) in sites] for way in (1, -1)
        )
    for name, expected in (("beta", forward), ("reverse-beta", reverse)):
        distances, ids = annstore.build(None, sites, distance=f"{name}:{beta!r}").query([1.0], 7, eps=0)
        assert distances == pytest.approx(np.array(expected)[ids], rel=1e-11, abs=1e-60)


@pytest.mark.parametrize("name", ["beta:0.5", "reverse-beta:0.3", "beta:3", "reverse-beta:1.5", "beta:-1"])
@pytest.mark.parametrize("dim", [2, 9])
def test_the_beta_divergence_keeps_the_promise_with_zeros(tmp_path, name, dim):
    rng = np.random.default_rng(0)
    sites, queries = (np.exp(2 * rng.normal(size=(n, dim))) for n in (3000, 200))
    if "-1" not in name:
        sites[rng.random(sites.shape) < 0.1] = queries[rng.random(queries.shape) < 0.1] = 0
    with annstore.build(tmp_path / "a.ann", sites, distance=name) as index:
        assert index.info()["distance"] == name
        for k, eps in ((1, 0.1), (1, 0), (5, 0)):
            Oracle(sites, name).check(queries, index.query(queries, k, eps=eps), eps)
        index.verify(full=True)


@pytest.mark.parametrize(
    "name, site, message",
    [
        ("beta:0", 1, "'itakura-saito'"),
        ("reverse-beta:1", 1, "'reverse-kl'"),
        ("beta", 1, "needs a number"),
        ("beta:nan", 1, "from -32 to 32"),
        ("beta:-1", 0, "must be positive"),
        ("beta:2", -1, "must not be negative"),
        ("beta:2", 1e70, "to 1e\\+62"),
    ],
)
def test_wrong_betas_are_refused(name, site, message):
    with pytest.raises(annstore.InputError, match=message):
        annstore.build(None, [[site]], distance=name)


def log_det(x):
    return -np.log(x[:, 0] * x[:, 2] - x[:, 1] ** 2)


def log_det_gradient(x):
    return x[:, ::-1] * [-1, 2, -1] / (x[:, :1] * x[:, 2:] - x[:, 1:2] ** 2)


def test_a_cone_needs_no_domain():
    sites = np.array([[100.0, 0, 100], [10, 0, 100], [1, 0, 1]])
    index = annstore.build(None, sites, distance=Bregman("logdet", log_det, log_det_gradient))
    assert index.query([2, 0.5, 2]).ids == 2


@pytest.mark.parametrize("reverse", [False, True])
def test_the_functions_are_called_only_within_the_hull(tmp_path, reverse):
    roots = np.random.default_rng(0).normal(size=(700, 2, 2))
    sites, queries = np.split((roots @ roots.swapaxes(1, 2)).reshape(-1, 4)[:, [0, 1, 3]], [500])
    seen = []
    watch = lambda function: lambda x: (seen.append(x.copy()), function(x))[1]  # noqa: E731
    distance = Bregman("logdet", watch(log_det), watch(log_det_gradient), reverse=reverse)
    with annstore.build(tmp_path / "a.ann", sites, distance=distance) as index:
        index.verify()
        assert index.info()["tau"] > 0
        facets = ConvexHull(sites).equations
        assert (np.vstack(seen) @ facets[:, :3].T + facets[:, 3]).max() < 1e-12
        oracle = Oracle(sites, UserBregman(log_det, log_det_gradient, reverse))
        oracle.check(queries, index.query(queries, eps=0.1), 0.1)


@pytest.mark.parametrize("name", ["site-gauge", "smooth-gauge", "reverse-coin"])
def test_an_index_opens_without_its_functions(tmp_path, name):
    scene, path = scenes.make_scene(name, n=300, decades=1, costs=1), tmp_path / "a.ann"
    with annstore.build(path, scene.sites, **scene.build_arguments()) as whole:
        expected, facts = whole.to_arrow().read_all(), whole.info()
    with annstore.open(path, "r+") as index:
        assert (len(index), index.info()) == (300, facts)
        assert index.to_arrow().read_all().equals(expected)
        assert index.get([-1000]).equals(expected[:1])
        index.backup(tmp_path / "copy.ann")
        point = scene.sites[:1]
        calls = [lambda: index.query(point), lambda: index.query_table(point), lambda: index.add(point)]
        for call in (
            *calls,
            lambda: index.delete([-1000]),
            index.query_self,
            index.territories,
            index.verify,
            index.compact,
        ):
            with pytest.raises(annstore.InputError, match=r"needs the (Gauge|Bregman) .* distance="):
                call()
    with annstore.open(tmp_path / "copy.ann", distance=scene.kind.distance) as copy:
        scene.oracle.check(point, copy.query(point), 0.1)


def test_a_flag_names_a_distance_in_the_users_module(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "my_tolls.py").write_text(
        "import numpy as np\nfrom annstore.distances import Gauge\n"
        "TOLLS = Gauge('tolls', lambda v, t: (t * np.abs(v)).sum(axis=1), lambda v, t: t * np.sign(v))\n"
    )
    (tmp_path / "sites.csv").write_text("x,y,a,b\n3,4,1,2\n")
    run = lambda command: (main(command.split()), *capsys.readouterr())  # noqa: E731
    assert run("build sites.csv -o a.ann --coords x,y --params a,b --distance my_tolls:TOLLS")[0] == 0
    assert run("query a.ann --point 0,0 --distance my_tolls:TOLLS")[1].endswith("0,0,0,11\n")
    assert isinstance(sys.modules.pop("my_tolls").TOLLS, Gauge)
    assert run("info a.ann")[0] == 0 and "my_tolls" not in sys.modules
    assert "--distance module:name" in run("query a.ann --point 0,0")[2]
    assert "has no attribute 'FEES'" in run("query a.ann --point 0,0 --distance my_tolls:FEES")[2]
    assert "but it is a module" in run("query a.ann --point 0,0 --distance my_tolls:np")[2]
    assert "No module named 'absent'" in run("query a.ann --point 0,0 --distance absent:TOLLS")[2]
