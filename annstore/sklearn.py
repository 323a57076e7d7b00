"""A replacement for scikit-learn's ``KNeighborsTransformer``, and an index of a mixture.

Needs the ``sklearn`` extra."""

from __future__ import annotations

from numbers import Integral
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

try:
    from joblib import effective_n_jobs
    from scipy import sparse
    from sklearn import get_config
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.exceptions import NotFittedError
    from sklearn.mixture import GaussianMixture
    from sklearn.utils.validation import check_is_fitted, validate_data
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "annstore.sklearn needs scikit-learn: install annstore with its [sklearn] extra"
    ) from error

import annstore
from annstore.api.types import PathLike
from annstore.distances import Mahalanobis, Minkowski
from annstore.distances.catalogue import space_for, traits_of
from annstore.errors import InputError
from annstore.options.calls import AUTO_FOR_MUCH_USE
from annstore.storage.temporary import TemporaryPath
from annstore.tables.columns.names import is_latitude_first

__all__ = ["NeighborsTransformer", "index_mixture"]

_EARTH_RADIUS_KM = 6371.0088
_ALIASES = {
    "l1": "manhattan",
    "cityblock": "manhattan",
    "l2": "euclidean",
    "infinity": "chebyshev",
    "haversine": "geographic",
    "jensenshannon": "jensen-shannon",
}


class NeighborsTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Turn points into a sparse graph of their nearest training points.

    The index is a temporary file that lives as long as the fitted estimator. A pickle holds its bytes.

    Parameters
    ----------
    mode : "distance" or "connectivity"
        Whether edges hold distances or ones. As in scikit-learn, "distance" gives one neighbour more,
        because a training point is its own first neighbour.
    n_neighbors : int
    metric : str or an object of `annstore.distances`
        Any annstore distance, or scikit-learn's "minkowski", "l1", "cityblock", "l2", "infinity",
        "seuclidean" and "haversine".
    p : float
        The exponent of "minkowski".
    metric_params : dict or None
        ``V`` or ``VI`` for "mahalanobis", ``V`` for "seuclidean", ``p`` for "minkowski".
    eps : float
        Neighbours may be 1+eps times as far as the true ones. The default, 0, is exact.
    n_jobs : int or None
        Threads; -1 is all of them.
    algorithm, leaf_size
        Accepted so that existing code runs. They never change a result, and are not used.

    Examples
    --------
    >>> NeighborsTransformer(n_neighbors=1).fit([[0], [3]]).kneighbors([[2]])
    (array([[1.]]), array([[1]]))
    """

    _is_turned = False  # also for one that an earlier release pickled

    def __init__(
        self,
        *,
        mode: str = "distance",
        n_neighbors: int = 5,
        metric: Any = "minkowski",
        p: float = 2,
        metric_params: dict[str, Any] | None = None,
        eps: float = 0.0,
        n_jobs: int | None = None,
        algorithm: str = "auto",
        leaf_size: int = 30,
    ) -> None:
        self.mode = mode
        self.n_neighbors = n_neighbors
        self.metric = metric
        self.p = p
        self.metric_params = metric_params
        self.eps = eps
        self.n_jobs = n_jobs
        self.algorithm = algorithm
        self.leaf_size = leaf_size

    def fit(self, X: ArrayLike, y: object = None, **per_site: ArrayLike) -> Self:
        """Index the training points.

        Args:
            X: The points, of shape (n, d).
            y: Not used.
            per_site: `annstore.build`'s weights, costs, precisions, covariances, offsets or params.

        Returns:
            This estimator.

        >>> NeighborsTransformer(n_neighbors=1).fit([[0], [3]], costs=[0, 5]).kneighbors([[2]])
        (array([[2.]]), array([[0]]))
        """
        _check_mode(self.mode)
        _check_count(self.n_neighbors)
        if unknown := set(per_site) - {"weights", "costs", "precisions", "covariances", "offsets", "params"}:
            raise TypeError(f"fit() got an unexpected keyword argument {min(unknown)!r}")
        distance = _distance(self.metric, self.p, self.metric_params)
        points = validate_data(self, X, dtype=np.float64)
        in_radians, names = self.metric == "haversine", list(getattr(self, "feature_names_in_", ()))
        is_turned = traits_of(distance).is_on_sphere and not in_radians and is_latitude_first(names)
        points = points[:, ::-1] if is_turned else points
        file = _TemporaryIndex(distance)
        file.build(
            _in_degrees(points) if in_radians else points,
            eps=self.eps,
            # The diagram serves only single neighbours.
            diagram="auto" if self.eps and (self.mode, self.n_neighbors) == ("connectivity", 1) else False,
            workers=effective_n_jobs(self.n_jobs),
            **per_site,
        )
        self._file, self._in_radians, self._is_turned = file, in_radians, is_turned
        self.n_samples_fit_ = self._n_features_out = len(points)
        return self

    def transform(self, X: ArrayLike) -> Any:
        """Link points to their nearest training points, in the estimator's `mode`.

        Args:
            X: The points, of shape (m, d).

        Returns:
            A CSR graph of shape (m, n).

        >>> NeighborsTransformer(n_neighbors=1).fit([[0], [3], [9]]).transform([[2]]).toarray()
        array([[2., 1., 0.]])
        """
        return self.kneighbors_graph(X, self.n_neighbors + (self.mode == "distance"), self.mode)

    def kneighbors(
        self, X: ArrayLike | None = None, n_neighbors: int | None = None, return_distance: bool = True
    ) -> Any:
        """Find the nearest training points.

        Args:
            X: The points, of shape (m, d). With None, each training point gets its nearest others.
            n_neighbors: How many. By default the estimator's.
            return_distance: With False, only the rows are returned.

        Returns:
            The neighbours' distances and their rows, each of shape (m, n_neighbors).

        >>> NeighborsTransformer().fit([[0], [3], [9]]).kneighbors(None, 1, return_distance=False).ravel()
        array([1, 0, 1])
        """
        check_is_fitted(self, "n_samples_fit_")
        k = _check_count(self.n_neighbors if n_neighbors is None else n_neighbors)
        if k + (X is None) > self.n_samples_fit_:
            raise InputError(
                f"Expected n_neighbors {'<' if X is None else '<='} n_samples_fit, "
                f"but n_neighbors = {k}, n_samples_fit = {self.n_samples_fit_}"
            )
        index, workers = self._file.index, effective_n_jobs(self.n_jobs)
        if X is None:
            stored = index.get(np.arange(self.n_samples_fit_))["point"].combine_chunks().flatten()
            points = stored.to_numpy().reshape(self.n_samples_fit_, -1)
            distances, rows = _without_self(*index.query(points, k + 1, workers=workers))
        else:
            points = validate_data(self, X, dtype=np.float64, reset=False)
            points = points[:, ::-1] if self._is_turned else points
            distances, rows = index.query(
                _in_degrees(points) if self._in_radians else points, k, workers=workers
            )
        if self._in_radians:
            distances = distances / _EARTH_RADIUS_KM
        return (distances, rows) if return_distance else rows

    def kneighbors_graph(
        self, X: ArrayLike | None = None, n_neighbors: int | None = None, mode: str = "connectivity"
    ) -> Any:
        """Give `kneighbors` as a graph. Infinitely far neighbours get no edge.

        Args:
            X, n_neighbors: As for `kneighbors`.
            mode: Edges hold ones under "connectivity", and distances under "distance".

        Returns:
            A CSR graph of shape (m, n).

        >>> NeighborsTransformer().fit([[0], [3], [9]]).kneighbors_graph([[8]], 2).toarray()
        array([[0., 1., 1.]])
        """
        _check_mode(mode)
        distances, rows = self.kneighbors(X, n_neighbors)
        found = rows != annstore.MISSING
        edges = distances[found] if mode == "distance" else np.ones(found.sum())
        starts = np.concatenate([[0], found.sum(axis=1).cumsum()])
        graph = sparse.csr_matrix((edges, rows[found], starts), shape=(len(rows), self.n_samples_fit_))
        return sparse.csr_array(graph) if get_config().get("sparse_interface") == "sparray" else graph


def index_mixture(
    path: PathLike | None, mixture: GaussianMixture, *, overwrite: bool = False
) -> annstore.Index:
    """Index a fitted mixture, so that a point's nearest site is its likeliest component.

    A distance is -2 log(weight × density), less a constant: the squared Mahalanobis distance, plus a cost.

    Args:
        path: The file to write, or None for a temporary one.
        mixture: Of any `covariance_type`.
        overwrite: Replace an index that is there.

    Returns:
        An exact index, whose ids are the components' numbers.

    >>> from sklearn.mixture import GaussianMixture
    >>> mixture = GaussianMixture(2, means_init=[[0], [9]]).fit([[-1], [1], [8], [10]])
    >>> index_mixture(None, mixture).query([[2], [7]]).ids[:, 0]
    array([0, 1])
    """
    if not isinstance(mixture, GaussianMixture):
        raise InputError(f"mixture must be a GaussianMixture, not a {type(mixture).__name__}")
    try:
        check_is_fitted(mixture, ["weights_", "means_", "covariances_"])
    except NotFittedError:
        raise InputError("the mixture is not fitted; call its fit first") from None
    means, weights = np.asarray(mixture.means_, np.float64), np.asarray(mixture.weights_, np.float64)
    covariances = _covariances_of(mixture, *means.shape)
    used = np.flatnonzero(weights != 0)  # The others are never the likeliest.
    means, weights, covariances = means[used], weights[used], covariances[used]
    _check_components(used, weights, covariances)
    volumes = np.log(covariances).sum(axis=1) if covariances.ndim == 2 else np.linalg.slogdet(covariances)[1]
    costs = volumes - 2 * np.log(weights)
    names = list(getattr(mixture, "feature_names_in_", ()))
    return annstore.build(
        path,
        dict(zip(names, means.T, strict=True)) if names else means,
        coords=names or None,
        ids=used,
        distance="sqmahalanobis",
        covariances=covariances,
        costs=costs - costs.min(),
        eps=0.0,
        diagram=AUTO_FOR_MUCH_USE,  # A mixture labels far more points than it has components.
        overwrite=overwrite,
    )


def _check_components(numbers: np.ndarray, weights: np.ndarray, covariances: np.ndarray) -> None:
    """As a build would, but in a mixture's terms."""
    if not (len(weights) and np.isfinite(weights).all() and (weights > 0).all()):
        raise InputError("the mixture's weights must be finite, none negative, and not all 0")
    given = {"coords": np.zeros(covariances.shape[:2]), "covariances": covariances.reshape(len(weights), -1)}
    space = space_for("sqmahalanobis", {role: rows.shape[1] for role, rows in given.items()})
    for row, fault in sorted(space.site_rows(given)[1].items()):
        raise InputError(
            f"component {numbers[row]} of the mixture: {fault.cause}; fit it with a larger reg_covar"
        )


def _covariances_of(mixture: GaussianMixture, count: int, dim: int) -> np.ndarray:
    """A matrix for each component, or its diagonal."""
    given = np.asarray(mixture.covariances_, np.float64)
    if mixture.covariance_type == "spherical":
        given = given[:, None]
    is_whole = mixture.covariance_type in ("full", "tied")
    return np.broadcast_to(given, (count, dim, dim) if is_whole else (count, dim))


class _TemporaryIndex:
    """An index that is removed with this object. Pickles as the file's bytes."""

    index: annstore.Index

    def __init__(self, distance: Any, contents: bytes | None = None) -> None:
        self._distance = distance
        if contents is not None:
            self._path = TemporaryPath(None)
            Path(self._path).write_bytes(contents)
            self.index = annstore.open(self._path, distance=distance, immutable=True)

    def build(self, points: np.ndarray, **options: Any) -> None:
        self.index = annstore.build(None, points, distance=self._distance, **options)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._distance, Path(self.index.path).read_bytes())


def _distance(metric: Any, p: float, metric_params: dict[str, Any] | None) -> Any:
    """The annstore distance that scikit-learn's arguments describe."""
    given = {name: value for name, value in (metric_params or {}).items() if value is not None}
    if metric == "minkowski" and set(given) <= {"p"}:
        exponent = given.get("p", p)
        return {1: "manhattan", 2: "euclidean", np.inf: "chebyshev"}.get(exponent) or Minkowski(exponent)
    if metric == "mahalanobis" and set(given) in ({"V"}, {"VI"}):
        return Mahalanobis(precision=given.get("VI"), covariance=given.get("V"))
    if metric == "seuclidean" and set(given) == {"V"}:
        return Mahalanobis(covariance=np.diag(given["V"]))
    if given:
        raise InputError(f"metric {metric!r} cannot take the metric_params {sorted(given)}")
    return _ALIASES.get(metric, metric) if isinstance(metric, str) else metric


def _in_degrees(points: np.ndarray) -> np.ndarray:
    """scikit-learn's haversine takes (latitude, longitude) in radians."""
    return np.degrees(points[:, ::-1])


def _without_self(distances: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Drop each point from its own neighbours or, where duplicates crowded it out, the last of them."""
    others = rows != np.arange(len(rows))[:, None]
    others[others.all(axis=1), -1] = False
    return distances[others].reshape(len(rows), -1), rows[others].reshape(len(rows), -1)


def _check_mode(mode: str) -> None:
    if mode not in ("distance", "connectivity"):
        raise InputError(f"mode must be 'distance' or 'connectivity', not {mode!r}")


def _check_count(n_neighbors: Any) -> int:
    if not isinstance(n_neighbors, Integral) or int(n_neighbors) < 1:
        raise InputError(f"n_neighbors must be an integer of 1 or more, not {n_neighbors!r}")
    return int(n_neighbors)
