"""Seeded sets of sites: a layout of points, and a kind of distance with its per-site arguments."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from formulas import UserBregman, UserGauge
from oracle import Oracle

from annstore.distances import Bregman, Gauge, Mahalanobis, Minkowski


def directions(rng, n, d):
    v = rng.normal(size=(n, d))
    return v / np.linalg.norm(v, axis=1, keepdims=True)


def nested(rng, n, d):
    """Clusters within clusters, each level a hundredth of the one above."""
    levels = [rng.random((3, d))[rng.integers(3, size=n)] * 0.01**level for level in range(4)]
    return 0.98 * sum(levels) + 1e-8 * rng.random((n, d))


def outliers(rng, n, d):
    points = 0.5 + 1e-7 * rng.normal(size=(n, d))
    points[:3] = rng.random((min(3, n), d))
    return points


def grid(rng, n, d):
    side = 2 ** int(np.ceil(np.log2(n + 1) / d))
    return rng.integers(side, size=(n, d)) / side


# Each fills part of the unit cube.
LAYOUTS = {
    "uniform": lambda rng, n, d: rng.random((n, d)),
    "nested": nested,
    "outliers": outliers,
    "grid": grid,
    "duplicates": lambda rng, n, d: rng.random((1 + n // 80, d))[rng.integers(1 + n // 80, size=n)],
    "line": lambda rng, n, d: np.linspace(0, 1, n)[:, None] * rng.choice([0, 0.5, 1], d),
    "sphere": lambda rng, n, d: 0.5 + directions(rng, n, d) / 2,
    "halving": lambda rng, n, d: rng.random((n, d)) * 0.5 ** rng.integers(60, size=(n, 1)),
}


@dataclass(frozen=True)
class Domain:
    low: object
    high: object
    place: object = np.asarray  # maps the unit cube into the domain
    has_origin: bool = True
    tiny: float = 1e-100

    def legal(self, points):
        """The nearest points that an index accepts."""
        points = np.clip(points, self.low, self.high)
        points = np.where(np.abs(points) < self.tiny, 0.0, points)
        return points if self.has_origin else np.where(points.any(axis=-1, keepdims=True), points, 1.0)


REAL = Domain(-1e100, 1e100)
MODEST = Domain(-1e12, 1e12, lambda x: 6 * x - 3)
POSITIVE = Domain(1e-100, 1e100, lambda x: np.exp(8 * x - 6))
NON_NEGATIVE = Domain(0.0, 1e100, POSITIVE.place)
WITH_ZEROS = Domain(0.0, 1e100, lambda x: np.maximum(x - 0.25, 0) ** 2)
SHARES = replace(WITH_ZEROS, has_origin=False)
DIRECTIONS = Domain(-1e100, 1e100, lambda x: x - 0.4, has_origin=False)
UNIT = Domain(1e-100, 1 - 1e-15, lambda x: 0.001 + 0.998 * x)
GLOBE = Domain((-180, -90), (180, 90), lambda x: (x - 0.5) * (360, 180))


def stretches(d):
    return np.linspace(1, 4, d)


def drift_value(v):
    """A smooth, stretched and asymmetric body."""
    return np.sqrt((stretches(v.shape[1]) * v * v).sum(axis=1)) + 0.4 * v[:, 0]


def drift_gradient(v):
    stretched = stretches(v.shape[1]) * v
    length = np.sqrt((stretched * v).sum(axis=1, keepdims=True))
    return stretched / np.where(length > 0, length, 1) + 0.4 * np.eye(v.shape[1])[0]


DRIFT_CURVATURE = 4.0  # the largest stretch over the root of the smallest


def facets(d):
    return np.vstack([np.diag(stretches(d)), -np.ones(d) / 5])


def simplex_value(v):
    """A long body with corners. A matrix product would round differently in batches of different sizes."""
    return np.maximum((v * stretches(v.shape[1])).max(axis=1), (v * -0.2).sum(axis=1))


def simplex_gradient(v):
    return facets(v.shape[1])[(v @ facets(v.shape[1]).T).argmax(axis=1)]


def toll_value(v, tolls):
    return (tolls * np.abs(v)).sum(axis=1)


def toll_gradient(v, tolls):
    return tolls * np.sign(v)


def coin_value(x):
    return (x * np.log(x) + (1 - x) * np.log1p(-x)).sum(axis=1)


def coin_gradient(x):
    return np.log(x) - np.log1p(-x)


def softmax_value(x):
    """A generator that is not separable."""
    return np.logaddexp.reduce(x, axis=1) + 0.05 * (x * x).sum(axis=1)


def softmax_gradient(x):
    shares = np.exp(x - x.max(axis=1, keepdims=True))
    return shares / shares.sum(axis=1, keepdims=True) + 0.1 * x


def matrices(rng, n, d):
    """Symmetric, turned at random, with condition numbers up to 1,000."""
    turns = np.linalg.qr(rng.normal(size=(n, d, d)))[0]
    result = (turns * 10 ** rng.uniform(-1.5, 1.5, (n, 1, d))) @ turns.transpose(0, 2, 1)
    return (result + result.transpose(0, 2, 1)) / 2


def diagonals(rng, n, d):
    return 10 ** rng.uniform(-1.5, 1.5, (n, d))


def winds(rng, n, d):
    precisions, v = matrices(rng, n, d), directions(rng, n, d)
    strengths = rng.choice([0, 0.3, 0.7, 0.98], n) / np.sqrt(np.einsum("ni,nij,nj->n", v, precisions, v))
    return {"precisions": precisions, "offsets": v * strengths[:, None]}


@dataclass(frozen=True)
class Kind:
    distance: object  # for annstore
    reference: object = None  # for the oracle, where that is not the same name
    domain: Domain = REAL
    per_site: object = lambda rng, n, d: {}


def gauge(value, gradient, per_site=Kind.per_site, **options):
    return Kind(Gauge(value.__name__, value, gradient, **options), UserGauge(value), per_site=per_site)


def bregman(value, gradient, domain, box, reverse):
    distance = Bregman(value.__name__, value, gradient, domain=box, reverse=reverse)
    return Kind(distance, UserBregman(value, gradient, reverse), domain)


NATIVE_SCALING = {
    **{name: Kind(name) for name in ("euclidean", "sqeuclidean", "manhattan", "chebyshev", "minkowski:3")},
    "minkowski:1.3": Kind(Minkowski(1.3), "minkowski:1.3"),
    "minkowski:4000": Kind(Minkowski(4000), "minkowski:4000"),
    "one-precision": Kind("mahalanobis", per_site=lambda rng, n, d: {"precisions": matrices(rng, 1, d)[0]}),
    "one-covariance": Kind("mahalanobis", per_site=lambda rng, n, d: {"covariances": matrices(rng, 1, d)[0]}),
    "precisions": Kind("mahalanobis", per_site=lambda rng, n, d: {"precisions": matrices(rng, n, d)}),
    "covariances": Kind("mahalanobis", per_site=lambda rng, n, d: {"covariances": matrices(rng, n, d)}),
    "squared-matrices": Kind(
        "sqmahalanobis", per_site=lambda rng, n, d: {"covariances": matrices(rng, n, d)}
    ),
    "diagonals": Kind("mahalanobis", per_site=lambda rng, n, d: {"precisions": diagonals(rng, n, d)}),
    "squared-diagonals": Kind(
        "sqmahalanobis", per_site=lambda rng, n, d: {"covariances": diagonals(rng, n, d)}
    ),
    "ellipsoid": Kind("ellipsoid", per_site=winds),
}
GAUGES = {
    "smooth-gauge": gauge(drift_value, drift_gradient, curvature=DRIFT_CURVATURE),
    "cornered-gauge": gauge(simplex_value, simplex_gradient),
    "site-gauge": gauge(toll_value, toll_gradient, lambda rng, n, d: {"params": 30 ** rng.random((n, d))}),
}
NATIVE_DIVERGENCES = {
    "kl": Kind("kl", domain=NON_NEGATIVE),
    "reverse-kl": Kind("reverse-kl", domain=NON_NEGATIVE),
    "kl-zeros": Kind("kl", domain=WITH_ZEROS),
    "reverse-kl-zeros": Kind("reverse-kl", domain=WITH_ZEROS),
    "itakura-saito": Kind("itakura-saito", domain=POSITIVE),
    "reverse-itakura-saito": Kind("reverse-itakura-saito", domain=POSITIVE),
    "beta": Kind("beta:1.5", domain=replace(WITH_ZEROS, high=1e83, tiny=1e-83)),
    "reverse-beta": Kind("reverse-beta:0.5", domain=WITH_ZEROS),
}
GENERATORS = {
    "coin": bregman(coin_value, coin_gradient, UNIT, (0, 1), False),
    "reverse-coin": bregman(coin_value, coin_gradient, UNIT, (0, 1), True),
    "softmax": bregman(softmax_value, softmax_gradient, MODEST, (-np.inf, np.inf), False),
    "reverse-softmax": bregman(softmax_value, softmax_gradient, MODEST, (-np.inf, np.inf), True),
}
PERIODIC = {
    "torus": Kind("euclidean", per_site=lambda rng, n, d: {"period": 1.0}),
    "squared-cylinder": Kind("sqeuclidean", per_site=lambda rng, n, d: {"period": [0.3, *[0] * (d - 1)]}),
    "l3-torus": Kind(
        Minkowski(3), "minkowski:3", per_site=lambda rng, n, d: {"period": rng.uniform(0.4, 1.2, d)}
    ),
}
MAPPED = {
    "hellinger": Kind("hellinger", domain=WITH_ZEROS),
    "jensen-shannon": Kind("jensen-shannon", domain=SHARES),
    "cosine": Kind("cosine", domain=DIRECTIONS),
}
ON_THE_EARTH = {name: Kind(name, domain=GLOBE) for name in ("geographic", "geodesic")}
WEIGHABLE = {**NATIVE_SCALING, **PERIODIC, **MAPPED, **GAUGES, **ON_THE_EARTH}
KINDS = {**WEIGHABLE, **NATIVE_DIVERGENCES, **GENERATORS}


@dataclass
class Scene:
    kind: Kind
    sites: np.ndarray
    arguments: dict = field(default_factory=dict)
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    @cached_property
    def oracle(self):
        return Oracle(self.sites, self.kind.reference or self.kind.distance, **self.arguments)

    def build_arguments(self):
        arguments = {"distance": self.kind.distance, **self.arguments}
        for name in ("precisions", "covariances"):
            if name in arguments and self.kind.distance == "mahalanobis" and _is_one_matrix(arguments[name]):
                arguments["distance"] = Mahalanobis(**{name[:-1]: arguments.pop(name)})
        return arguments


def _is_one_matrix(given):
    return np.ndim(given) == 2 and np.array_equal(given, np.transpose(given))


def make_scene(name, layout="uniform", n=700, d=2, *, decades=0.0, costs=0.0, seed=0, move=None):
    """Weights, where the distance takes them, span `decades` powers of ten. Costs go up to `costs` times
    a typical distance between neighbours. `move` transforms the sites."""
    kind, rng = KINDS[name], np.random.default_rng(seed)
    d = 2 if name in ON_THE_EARTH else d
    sites = kind.domain.place(LAYOUTS[layout](rng, n, d))
    arguments = {"ids": 7 * rng.permutation(n) - 1000, **kind.per_site(rng, n, d)}
    if decades and name in WEIGHABLE:
        arguments["weights"] = 10 ** (decades * rng.uniform(-0.5, 0.5, n))
    sites = kind.domain.legal(move(sites) if move else sites)
    if costs:
        gaps = Scene(kind, sites, arguments).oracle.nearest(sites[:20], 3)[0]
        typical = np.median([*gaps[np.isfinite(gaps) & (gaps > 0)], 1])
        arguments["costs"] = np.minimum(costs * typical * rng.uniform(-0.1, 1, n).clip(0), 1e100)
    return Scene(kind, sites, arguments, rng)
