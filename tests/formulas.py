"""Every distance from its definition, for the oracle. Nothing here comes from annstore.

A formula has two methods. `exact(q, rows)` pairs query i with site rows[i] in extended precision, in a form
that does not cancel. `bracket(q)` encloses all (query, site) distances between two float64 arrays, cheaply,
so that `exact` is needed only for the sites that could matter.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyproj

WIDE = np.longdouble
EARTH_KM = WIDE("6371.0088")
RADIAN = np.arctan(WIDE(1)) / 45


@dataclass(frozen=True)
class UserGauge:
    value: Callable


@dataclass(frozen=True)
class UserBregman:
    value: Callable
    gradient: Callable
    reverse: bool = False


class Formula:
    def __init__(self, sites):
        self.sites = sites

    def allowance(self, q, rows):
        """Absolute error that the promise grants beside the relative one."""
        return np.zeros(len(q))


class Scaling(Formula):
    """`measure(v, rows)` gets v = q - p as one array per axis, and keeps its precision."""

    def __init__(self, sites, measure):
        super().__init__(sites)
        self.measure = measure
        self.axes = np.ascontiguousarray(sites.T)

    def exact(self, q, rows):
        return self.measure(list((q.astype(WIDE) - self.sites[rows]).T), rows)

    def bracket(self, q):
        v = [q[:, j, None] - axis for j, axis in enumerate(self.axes)]
        rough = self.measure(v, slice(None))
        return rough * (1 - 1e-5), rough * (1 + 1e-5)


class Wrapped(Scaling):
    """`periods` are infinite where an axis has none."""

    def __init__(self, sites, measure, periods):
        self.halves = periods / 2
        super().__init__(self.centred(sites), measure)

    def centred(self, x):
        x = np.fmod(x, 2 * self.halves)
        return np.where(np.abs(x) > self.halves, x - np.copysign(2 * self.halves, x), x)

    def sides(self, q, p):
        round_the_back = (self.halves - np.abs(q)) + (self.halves - np.abs(p))
        return list(np.moveaxis(np.minimum(np.abs(q - p), round_the_back), -1, 0))

    def exact(self, q, rows):
        return self.measure(self.sides(self.centred(q).astype(WIDE), self.sites[rows].astype(WIDE)), rows)

    def bracket(self, q):
        rough = self.measure(self.sides(self.centred(q)[:, None], self.sites), slice(None))
        return rough * (1 - 1e-5), rough * (1 + 1e-5)


def squared(v, rows):
    return sum(x * x for x in v)


def minkowski(p):
    def measure(v, rows):
        if p == 2:
            return np.sqrt(squared(v, rows))
        sizes = [np.abs(x) for x in v]
        if p == 1:
            return sum(sizes)
        largest = np.maximum.reduce(sizes)
        if p == np.inf:
            return largest
        unit = np.where(largest > 0, largest, 1)
        floor = 1e-25 ** (1 / p)  # smaller terms vanish in any precision, and underflow is slow
        return largest * sum(np.maximum(x / unit, floor) ** p for x in sizes) ** (1 / unit.dtype.type(p))

    return measure


def ellipsoid(matrices, offsets):
    """The positive root r of (v - r o)'M(v - r o) = r^2."""
    pull = np.einsum("nij,nj->ni", matrices, offsets.astype(WIDE))
    room = 1 - (pull * offsets).sum(axis=1)
    terms = {WIDE: (matrices, pull, room)}
    terms[np.float64] = tuple(term.astype(np.float64) for term in terms[WIDE])

    def measure(v, rows):
        m, mo, c = (term[rows] for term in terms[v[0].dtype.type])
        a = sum(x * sum(m[:, i, j] * y for j, y in enumerate(v)) for i, x in enumerate(v))
        if not offsets.any():
            return np.sqrt(a)
        b = sum(x * mo[:, i] for i, x in enumerate(v))
        root = np.sqrt(b * b + a * c)
        return np.where(b > 0, a / (root + b), (root - b) / c)

    return measure


def gauge(value, params):
    def measure(v, rows):
        vectors = np.stack(v, axis=-1)
        arguments = [vectors]
        if params is not None:
            arguments.append(np.broadcast_to(params[rows], (*v[0].shape, params.shape[1])))
        return value(*(a.reshape(-1, a.shape[-1]) for a in arguments)).reshape(v[0].shape)

    return measure


def inverse(matrices):
    """LAPACK's inverse, polished by Newton steps because LAPACK has no extended precision."""
    result = np.linalg.inv(matrices).astype(WIDE)
    for _ in range(2):
        result = 2 * result - result @ (matrices.astype(WIDE) @ result)
    return result


class Geographic(Formula):
    def __init__(self, sites):
        super().__init__(sites)
        self.units = unit_vectors(sites)

    def exact(self, q, rows):
        (lon, lat), (site_lon, site_lat) = q.astype(WIDE).T, self.sites[rows].astype(WIDE).T
        east = lon - site_lon
        east -= 360 * np.round(east / 360)
        parallels = np.sin((90 - np.abs(lat)) * RADIAN) * np.sin((90 - np.abs(site_lat)) * RADIAN)
        near = np.sin((lat - site_lat) * RADIAN / 2) ** 2 + parallels * np.sin(east * RADIAN / 2) ** 2
        far = np.sin((lat + site_lat) * RADIAN / 2) ** 2 + parallels * np.cos(east * RADIAN / 2) ** 2
        return 2 * EARTH_KM * np.arctan2(np.sqrt(near), np.sqrt(far))

    def bracket(self, q):
        arcs = np.arccos(np.clip(unit_vectors(q) @ self.units.T, -1, 1))
        return (arcs - 1e-7) * float(EARTH_KM), (arcs + 1e-7) * float(EARTH_KM)


class Geodesic(Geographic):
    def allowance(self, q, rows):
        return np.full(len(q), 1e-9)

    def exact(self, q, rows):
        ends = (axis.tolist() for axis in (*q.T, *self.sites[rows].T))
        return np.array(pyproj.Geod(ellps="WGS84").inv(*ends)[2], WIDE) / 1000

    def bracket(self, q):
        low, high = super().bracket(q)
        return 0.99 * low, 1.01 * high


def unit_vectors(degrees):
    lon, lat = np.radians(degrees).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


class Divergence(Formula):
    """F(a) - F(b) - <F'(b), a - b>, where a is the query unless the direction is reversed."""

    def __init__(self, sites, generator):
        super().__init__(sites)
        self.generator = generator
        self.site_terms = self.terms(sites, generator.reverse)

    def terms(self, x, is_first):
        """The vector whose dot product with the other argument's is the divergence; then its sizes."""
        value, ones = self.generator.value(x), np.ones(len(x))
        if is_first:
            vector = np.column_stack([x, value, ones])
            return vector, np.abs(vector)
        slope = self.generator.gradient(x)
        vector = np.column_stack([-slope, ones, (slope * x).sum(axis=1) - value])
        return vector, np.column_stack([np.abs(slope), ones, np.abs(slope * x).sum(axis=1) + np.abs(value)])

    def ordered(self, query, site):
        return (site, query) if self.generator.reverse else (query, site)

    def exact(self, q, rows):
        return self.between(*self.ordered(q.astype(WIDE), self.sites[rows].astype(WIDE)))

    def between(self, a, b):
        value, gradient = self.generator.value, self.generator.gradient
        return np.maximum(value(a) - value(b) - (gradient(b) * (a - b)).sum(axis=1), 0)

    def allowance(self, q, rows):
        return 1e-14 * (self.terms(q, not self.generator.reverse)[1] * self.site_terms[1][rows]).sum(axis=1)

    def bracket(self, q):
        (vector, sizes), (site_vector, site_sizes) = (
            self.terms(q, not self.generator.reverse),
            self.site_terms,
        )
        rough, error = vector @ site_vector.T, 1e-12 * sizes @ site_sizes.T
        return rough - error, rough + error


def burg(a, b):
    """a/b - log(a/b) - 1, by its series where the terms cancel."""
    t = (a - b) / b
    series = t * t * np.polynomial.polynomial.polyval(-t, 1 / np.arange(2, 10, dtype=WIDE))
    return np.where(np.abs(t) < 1e-2, series, t - np.log(a / b))


class ItakuraSaito(Divergence):
    allowance = Formula.allowance

    def __init__(self, sites, reverse):
        super().__init__(sites, UserBregman(lambda x: -np.log(x).sum(axis=1), lambda x: -1 / x, reverse))

    def between(self, a, b):
        return burg(a, b).sum(axis=1)


def log_or_zero(x):
    return np.log(np.where(x > 0, x, 1))


class KullbackLeibler(Divergence):
    allowance = Formula.allowance

    def __init__(self, sites, reverse):
        entropy = UserBregman(lambda x: (x * log_or_zero(x) - x).sum(axis=1), log_or_zero, reverse)
        super().__init__(sites, entropy)
        self.has_zeros = not sites.all()

    def between(self, a, b):
        return np.where(a == 0, b, np.where(b == 0, np.inf, a * burg(b, a))).sum(axis=1)

    def bracket(self, q):
        low, high = super().bracket(q)
        if self.has_zeros or not q.all():
            high[((q == 0) @ self.sites.T if self.generator.reverse else q @ (self.sites == 0).T) > 0] = (
                np.inf
            )
        return low, high


class Beta(Formula):
    def __init__(self, sites, beta, reverse):
        super().__init__(sites)
        self.beta, self.reverse = WIDE(beta), reverse

    def between(self, q, p):
        (a, b), beta = (p, q) if self.reverse else (q, p), self.beta
        x = (a - b) / b
        series = (
            x
            * x
            * np.polynomial.polynomial.polyval(
                x, np.cumprod([0.5, *((beta - n) / (n + 1) for n in range(2, 9))])
            )
        )
        terms = b**beta * np.where(
            np.abs(x) < 1e-2, series, ((a / b) ** beta - 1 - beta * x) / (beta * (beta - 1))
        )
        from_zero = a**beta / (beta * (beta - 1)) if beta > 1 else np.where(a > 0, np.inf, 0)
        return np.where(b > 0, terms, from_zero).sum(axis=-1)

    def exact(self, q, rows):
        return self.between(q.astype(WIDE), self.sites[rows].astype(WIDE))

    def bracket(self, q):
        (a, b), beta = (
            (self.sites, q[:, None]) if self.reverse else (q[:, None], self.sites),
            float(self.beta),
        )
        slopes = np.where(b > 0, b ** (beta - 1), 0) / (beta - 1)
        parts = a**beta / (beta * (beta - 1)), b**beta / beta, -a * slopes
        rough, error = sum(parts).sum(axis=-1), 1e-12 * sum(map(np.abs, parts)).sum(axis=-1)
        is_infinite = (beta < 1) & ((a > 0) & (b == 0)).any(axis=-1)
        return rough - error, np.where(is_infinite, np.inf, rough + error)


def crossed(q, p):
    """q[i] * p[j] - q[j] * p[i] for each pair of rows, with Dekker's exact products."""

    def halves(x):
        high = x * (2**27 + 1) - (x * (2**27 + 1) - x)
        return high.astype(WIDE), (x - high).astype(WIDE)

    (a, b), (c, d) = halves(q[:, :, None]), halves(p[:, None, :])
    product = (a + b) * (c + d)
    lost = a * c - product + a * d + b * c + b * d
    return (product - product.swapaxes(1, 2)) + (lost - lost.swapaxes(1, 2))


def half_squared_chords(first, second):
    """Brackets for all pairs of rounded images."""
    chords = np.sqrt(squared([x[:, None] - y for x, y in zip(first.T, second.T, strict=True)], None))
    error = 1e-13 * (np.linalg.norm(first, axis=1)[:, None] + chords)
    return np.maximum(chords - error, 0) ** 2 / 2, (chords + error) ** 2 / 2


class Hellinger(Formula):
    def exact(self, q, rows):
        q, p = q.astype(WIDE), self.sites[rows].astype(WIDE)
        return np.sqrt((np.where(q == p, 0, (q - p) / (np.sqrt(q) + np.sqrt(p))) ** 2).sum(axis=1) / 2)

    def bracket(self, q):
        return tuple(np.sqrt(half_squared_chords(np.sqrt(q), np.sqrt(self.sites))))


class Cosine(Formula):
    def allowance(self, q, rows):
        return np.full(len(q), 1e-150)

    def exact(self, q, rows):
        """By Lagrange's identity."""
        across = (crossed(q, self.sites[rows]) ** 2).sum(axis=(1, 2)) / 2
        along = (q.astype(WIDE) * self.sites[rows]).sum(axis=1)
        lengths = np.sqrt(along**2 + across)
        return np.where(along > 0, across / (lengths + along), lengths - along) / lengths

    def bracket(self, q):
        return half_squared_chords(*(x / np.linalg.norm(x, axis=1, keepdims=True) for x in (q, self.sites)))


class JensenShannon(Formula):
    allowance = Cosine.allowance

    def exact(self, q, rows):
        p = self.sites[rows]
        q_total, p_total = (x.astype(WIDE).sum(axis=1, keepdims=True) for x in (q, p))
        mean = (q / q_total + p / p_total) / 2
        x = np.minimum(np.abs(crossed(q, p).sum(axis=2)) / (q_total * p_total) / (2 * mean), 1)
        whole = (1 + x) * np.log1p(x) + (1 - x) * log_or_zero(1 - x)
        terms = mean * np.where(x < 1e-2, x**2 + x**4 / 6 + x**6 / 15 + x**8 / 28, whole)
        return np.sqrt(np.where(mean > 0, terms, 0).sum(axis=1) / 2)

    def bracket(self, q):
        """The divergence is from half to once the squared Hellinger distance."""
        low, high = half_squared_chords(*(np.sqrt(x / x.sum(axis=1, keepdims=True)) for x in (q, self.sites)))
        return np.sqrt(low / 2), np.sqrt(high)


def formula_for(distance, sites, precisions, offsets, params, period):
    if period is not None:
        periods = np.broadcast_to(np.where(np.equal(period, 0), np.inf, period), sites.shape[1])
        with np.errstate(invalid="ignore"):
            return Wrapped(sites, formula_for(distance, sites, None, None, None, None).measure, periods)
    if isinstance(distance, UserGauge):
        return Scaling(sites, gauge(distance.value, params))
    if isinstance(distance, UserBregman):
        return Divergence(sites, distance)
    if distance in ("mahalanobis", "ellipsoid"):
        return Scaling(sites, ellipsoid(precisions, np.zeros_like(sites) if offsets is None else offsets))
    if distance == "sqmahalanobis":
        root = ellipsoid(precisions, np.zeros_like(sites))
        return Scaling(sites, lambda v, rows: root(v, rows) ** 2)
    if mapped := {"hellinger": Hellinger, "cosine": Cosine, "jensen-shannon": JensenShannon}.get(distance):
        return mapped(sites)
    if distance == "sqeuclidean":
        return Scaling(sites, squared)
    if distance == "geographic":
        return Geographic(sites)
    if distance == "geodesic":
        return Geodesic(sites)
    if "beta:" in distance:
        return Beta(sites, float(distance.partition(":")[2]), distance.startswith("reverse-"))
    if divergence := {"kl": KullbackLeibler, "itakura-saito": ItakuraSaito}.get(
        distance.removeprefix("reverse-")
    ):
        return divergence(sites, distance.startswith("reverse-"))
    named = {"manhattan": 1, "euclidean": 2, "chebyshev": np.inf}
    return Scaling(sites, minkowski(named.get(distance) or float(distance.removeprefix("minkowski:"))))
