import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import make_blobs
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture

import annstore
from annstore.sklearn import index_mixture


def fitted(kind="full", dim=3, components=12, as_rows=np.asarray):
    points = make_blobs(1500, dim, centers=6, cluster_std=np.linspace(0.3, 3, 6), random_state=0)[0]
    return GaussianMixture(components, covariance_type=kind, tol=0.1, random_state=0).fit(as_rows(points))


def anywhere(dim):
    rng = np.random.default_rng(0)
    return rng.normal(size=(3000, dim)) * rng.choice([3, 10, 1000], (3000, 1))


@pytest.mark.parametrize(("dim", "components"), [(1, 4), (2, 2), (2, 30), (3, 3), (3, 12), (9, 5)])
@pytest.mark.parametrize("kind", ["full", "tied", "diag", "spherical"])
def test_the_nearest_site_is_the_predicted_component(kind, dim, components):
    mixture, points = fitted(kind, dim, components), anywhere(dim)
    with index_mixture(None, mixture) as index:
        np.testing.assert_array_equal(index.query(points).ids[:, 0], mixture.predict(points))


def test_a_temporary_mixture_has_the_diagram_of_a_kept_one(tmp_path):
    mixture = fitted(dim=2, components=30)
    with index_mixture(None, mixture) as temporary, index_mixture(tmp_path / "a.ann", mixture) as kept:
        assert temporary.info()["diagram"] == kept.info()["diagram"] is not None


def test_distances_give_the_posterior(tmp_path):
    mixture, points = fitted(), anywhere(3)[:200] / 100
    index_mixture(tmp_path / "a.ann", mixture).close()
    with annstore.open(tmp_path / "a.ann") as index:
        distances, ids = index.query(points, 12)
    odds = np.exp((distances[:, :1] - distances) / 2)
    expected = np.take_along_axis(mixture.predict_proba(points), ids, axis=1)
    np.testing.assert_allclose(odds / odds.sum(axis=1, keepdims=True), expected, atol=1e-9)


def test_diagonal_components_may_have_many_dimensions():
    mixture, points = fitted("diag", 200, 5), anywhere(200)[:200]
    with index_mixture(None, mixture) as index:
        np.testing.assert_array_equal(index.query(points).ids[:, 0], mixture.predict(points))


def test_frames_are_matched_by_the_features_names():
    def framed(rows):
        return pd.DataFrame(rows, columns=["id", "lat", "cost"])

    mixture, points = fitted(as_rows=framed), framed(anywhere(3))
    with index_mixture(None, mixture) as index:
        for given in (points[["cost", "id", "lat"]], points.to_numpy()):
            np.testing.assert_array_equal(index.query(given).ids[:, 0], mixture.predict(points))


def test_a_component_of_no_weight_is_left_out():
    mixture, points = fitted(), anywhere(3)
    mixture.weights_[4] = 0
    with index_mixture(None, mixture) as index, np.errstate(divide="ignore"):
        np.testing.assert_array_equal(index.query(points).ids[:, 0], mixture.predict(points))


def test_what_is_no_fitted_mixture_is_refused():
    broken = fitted()
    broken.covariances_[7] = broken.weights_[2] = 0
    negative = fitted()
    negative.weights_[3] = -1
    for mixture, cause in [
        (GaussianMixture(), "not fitted"),
        (BayesianGaussianMixture(), "not a BayesianGaussianMixture"),
        (broken, "component 7 of the mixture: the matrix is not positive definite; .* reg_covar$"),
        (negative, "weights must be finite, none negative"),
    ]:
        with pytest.raises(annstore.InputError, match=cause):
            index_mixture(None, mixture)
