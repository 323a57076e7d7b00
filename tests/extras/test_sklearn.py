import copy
import gc
import multiprocessing
import pickle
import tempfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.cluster import DBSCAN
from sklearn.datasets import make_blobs
from sklearn.neighbors import KNeighborsClassifier, KNeighborsTransformer
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from annstore.sklearn import NeighborsTransformer

TRAIN, TEST = np.split(np.random.default_rng(0).uniform(-1.5, 1.5, (240, 2)), [200])


@parametrize_with_checks([NeighborsTransformer()])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"metric": "cosine"},
        {"mode": "connectivity", "n_neighbors": 1},
        {"p": 3, "n_jobs": -1},
        {"p": np.inf, "algorithm": "kd_tree", "leaf_size": 5},
        {"metric": "cityblock"},
        {"metric": "sqeuclidean"},
        {"metric": "haversine"},
        {"metric": "seuclidean", "metric_params": {"V": np.array([4.0, 1.0])}},
        {"metric": "mahalanobis", "metric_params": {"VI": np.array([[2.0, 1.0], [1.0, 3.0]])}},
    ],
    ids=str,
)
def test_the_graphs_are_scikit_learns(options):
    ours, theirs = (kind(**options).fit(TRAIN) for kind in (NeighborsTransformer, KNeighborsTransformer))
    for graph_of in (
        lambda fitted: fitted.transform(TEST),
        lambda fitted: fitted.kneighbors_graph(mode="distance"),
    ):
        found, expected = graph_of(ours), graph_of(theirs)
        assert (type(found), found.shape) == (type(expected), expected.shape)
        assert_array_equal(found.indices, expected.indices)
        assert_allclose(found.data, expected.data, rtol=1e-8, atol=1e-15)  # its cosines cancel


def test_a_training_point_is_its_own_explicit_neighbour():
    graph = NeighborsTransformer(n_neighbors=2).fit_transform(TRAIN)
    assert_array_equal(graph.indices[::3], np.arange(len(TRAIN)))
    assert not graph.data[::3].any()


def test_duplicates_are_never_their_own_other_neighbours():
    rows = NeighborsTransformer(n_neighbors=2).fit(np.ones((5, 2))).kneighbors(return_distance=False)
    assert rows.tolist() == [[1, 2], [0, 2], [0, 1], [0, 1], [0, 1]]


def test_pipelines_agree_with_the_plain_estimators():
    points, labels = make_blobs(300, cluster_std=1.5, random_state=0)
    classifier = make_pipeline(NeighborsTransformer(), KNeighborsClassifier(metric="precomputed"))
    expected = KNeighborsClassifier().fit(points, labels).predict(TEST + 2)
    assert_array_equal(classifier.fit(points, labels).predict(TEST + 2), expected)

    clusterer = make_pipeline(NeighborsTransformer(n_neighbors=40), DBSCAN(0.5, metric="precomputed"))
    expected = DBSCAN(0.5).fit_predict(points)
    assert expected.max() > 1
    assert_array_equal(clusterer.fit_predict(points), expected)


def test_weights_and_eps_reach_the_index():
    fitted = NeighborsTransformer(mode="connectivity", n_neighbors=1, eps=0.1)
    fitted.fit([[0, 0], [3, 0]], weights=[1, 2])
    assert fitted.transform([[1.8, 0], [2.2, 0], [9, 0]]).indices.tolist() == [0, 1, 0]


def test_an_infinitely_far_neighbour_gets_no_edge():
    fitted = NeighborsTransformer(n_neighbors=1, metric="kl").fit([[1, 0], [0.5, 0.5]])
    graph = fitted.transform([[0.5, 0.5], [1, 0]])
    assert (graph.indptr.tolist(), graph.indices.tolist()) == ([0, 1, 3], [1, 0, 1])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mode": "both"}, "mode"),
        ({"n_neighbors": 2.5}, "n_neighbors"),
        ({"n_neighbors": 200}, "n_samples_fit = 200"),
        ({"metric": "canberra"}, "canberra"),
        ({"metric_params": {"w": [1, 2]}}, "metric_params"),
        ({"eps": -1}, "eps"),
    ],
)
def test_bad_parameters_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        NeighborsTransformer(**options).fit_transform(TRAIN)


@pytest.fixture
def temporary_files(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    def count():
        gc.collect()
        return len(list(tmp_path.iterdir()))

    return count


def test_a_pickle_outlives_the_estimator_and_files_do_not(temporary_files):
    fitted = NeighborsTransformer(p=3).fit(TEST).fit(TRAIN)
    expected, saved = fitted.transform(TEST), pickle.dumps(fitted)
    unfitted = clone(fitted)
    assert temporary_files() == 1
    del fitted
    assert temporary_files() == 0
    assert (copy.deepcopy(pickle.loads(saved)).transform(TEST) != expected).nnz == 0
    assert (unfitted.fit(TRAIN).transform(TEST) != expected).nnz == 0
    del unfitted
    assert temporary_files() == 0


def test_a_failed_fit_leaves_no_file(temporary_files):
    estimator = NeighborsTransformer(metric="kl")
    with pytest.raises(ValueError, match="row"):
        estimator.fit(TRAIN)
    assert temporary_files() == 0


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_leaves_its_parents_file(temporary_files):
    held = [NeighborsTransformer().fit(TRAIN)]
    child = multiprocessing.get_context("fork").Process(target=held.clear)
    child.start()
    child.join()
    assert (child.exitcode, temporary_files()) == (0, 1)
