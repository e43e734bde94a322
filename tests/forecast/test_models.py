"""Each learner beside scikit-learn's."""

from importlib import import_module

import numpy as np
import pytest

from gateway.forecast.models.kernel import fit_gaussian_process, fit_support_vector
from gateway.forecast.models.linear import fit_quantile, fit_ridge
from gateway.forecast.models.network import fit_network
from gateway.forecast.models.trees import fit_bagged, fit_boosted, fit_tree

SEEDS = pytest.mark.parametrize("seed", range(3))


def sklearn(module):
    pytest.importorskip("sklearn")
    return import_module(f"sklearn.{module}")


def problem(seed, rows=300):
    """Inputs have fewer distinct values than a tree has bins."""
    random = np.random.default_rng(seed)
    x = random.integers(-12, 13, (rows, 4)) / 7
    y = np.sin(2 * x[:, 0]) + x[:, 1] * x[:, 2] / 2 + x[:, 3] / 3 + random.normal(0, 0.2, rows)
    return x, y, random.uniform(0.5, 2, rows)


def classes(y):
    return np.digitize(y, (-0.5, 0.5))


def unseen_error(model):
    x, y, _ = problem(99, 2000)
    return np.sqrt(np.mean((model.predict(x) - y) ** 2))


@SEEDS
@pytest.mark.parametrize("intercept", [True, False])
def test_ridge(seed, intercept):
    x, y, weight = problem(seed)
    theirs = sklearn("linear_model").Ridge(30, fit_intercept=intercept).fit(x, y, weight)
    assert fit_ridge(x, y, weight, 30, intercept=intercept).predict(x) == pytest.approx(theirs.predict(x))


@pytest.mark.parametrize("quantile", [0.1, 0.5, 0.9])
def test_quantile_regression(quantile):
    x, y, weight = problem(0)
    theirs = sklearn("linear_model").QuantileRegressor(quantile=quantile, alpha=0).fit(x, y, weight)
    ours, best = (
        sklearn("metrics").mean_pinball_loss(y, model.predict(x), sample_weight=weight, alpha=quantile)
        for model in (fit_quantile(x, y, weight, 0, quantile, rounds=30), theirs)
    )
    assert ours == pytest.approx(best, rel=0.003)


@SEEDS
def test_a_tree(seed):
    x, y, weight = problem(seed)
    theirs = sklearn("tree").DecisionTreeRegressor(max_depth=5, min_samples_leaf=6).fit(x, y, weight)
    ours = fit_tree(x, y, weight, depth=5, leaf_rows=6)
    assert ours.predict(x) == pytest.approx(theirs.predict(x))
    assert len(ours.left) == theirs.tree_.node_count


@SEEDS
def test_a_tree_that_classifies(seed):
    x, y, weight = problem(seed)
    theirs = (
        sklearn("tree").DecisionTreeClassifier(max_depth=3, min_samples_leaf=8).fit(x, classes(y), weight)
    )
    ours = fit_tree(x, np.eye(3)[classes(y)], weight, depth=3, leaf_rows=8)
    assert ours.predict(x) == pytest.approx(theirs.predict_proba(x))


@SEEDS
def test_boosted_trees(seed):
    x, y, weight = problem(seed)
    theirs = sklearn("ensemble").GradientBoostingRegressor(n_estimators=25, min_samples_leaf=8)
    ours = fit_boosted(x, y, weight, trees=25, depth=3, leaf_rows=8)
    assert ours.predict(x) == pytest.approx(theirs.fit(x, y, weight).predict(x))


@pytest.mark.parametrize("feature_share", [1.0, 0.5])
def test_bagged_trees_and_a_random_forest(feature_share):
    x, y, weight = problem(0, 600)
    x += np.random.default_rng(0).normal(0, 0.01, x.shape)  # more values than bins
    theirs = sklearn("ensemble").RandomForestRegressor(
        60, max_depth=7, max_features=feature_share, random_state=0
    )
    ours = fit_bagged(x, y, weight, trees=60, depth=7, feature_share=feature_share)
    assert unseen_error(ours) == pytest.approx(unseen_error(theirs.fit(x, y, weight)), rel=0.06)
    assert unseen_error(ours) < 0.85 * unseen_error(fit_tree(x, y, weight, depth=7))
    assert (len(set(ours.feature[ours.roots])) > 2) == (feature_share < 1)


def test_trees_can_be_walked_without_numpy():
    x, y, weight = problem(0)
    trees = fit_boosted(x, y, weight, trees=5, depth=4, leaf_rows=30)

    def leaf(node, row):
        while trees.left[node] != node:
            node = trees.left[node] + (row[trees.feature[node]] > trees.threshold[node])
        return trees.value[node][0]

    assert [sum(leaf(root, row) for root in trees.roots) for row in x] == pytest.approx(trees.predict(x))


@SEEDS
def test_a_gaussian_process(seed):
    (x, y, weight), unseen = problem(seed), problem(99)[0]
    processes = sklearn("gaussian_process")
    theirs = processes.GaussianProcessRegressor(
        processes.kernels.RBF(1.5), alpha=0.1 / weight, optimizer=None
    )
    exact, sparse = (fit_gaussian_process(x, y, weight, length=1.5, noise=0.1, centres=n) for n in (300, 120))
    assert exact.predict(unseen) == pytest.approx(theirs.fit(x, y).predict(unseen), abs=1e-4)
    assert unseen_error(sparse) < 1.15 * unseen_error(theirs)


@SEEDS
def test_support_vectors(seed):
    (x, y, weight), unseen = problem(seed, 150), problem(99)[0]
    theirs = sklearn("svm").SVR(gamma=0.5 / 1.5**2, C=2, epsilon=0.1, tol=1e-6).fit(x, y, weight)
    ours = fit_support_vector(x, y, weight, length=1.5, cost=2, margin=0.1, centres=150, rounds=150)
    assert ours.predict(unseen) == pytest.approx(theirs.predict(unseen), abs=0.02)


@pytest.mark.filterwarnings("ignore:Stochastic Optimizer")
def test_the_network_regresses_and_classifies():
    (x, y, _), (unseen, truth, _), weight = problem(0, 800), problem(99, 2000), np.ones(800)
    networks, keys = sklearn("neural_network"), {"learning_rate_init": 0.02, "random_state": 0}
    theirs = networks.MLPRegressor(hidden_layer_sizes=(24,), **keys).fit(x, y)
    assert unseen_error(fit_network(x, y, weight, units=24)) < 1.1 * unseen_error(theirs)

    ours = fit_network(x, np.eye(3)[classes(y)], weight, units=24, classifies=True).predict(unseen)
    score = (
        networks.MLPClassifier(hidden_layer_sizes=(24,), **keys)
        .fit(x, classes(y))
        .score(unseen, classes(truth))
    )
    assert np.mean(ours.argmax(axis=1) == classes(truth)) > score - 0.03
    assert ours.sum(axis=1) == pytest.approx(1)


@pytest.mark.parametrize(
    ("fit", "keys"),
    [
        (fit_ridge, {"penalty": 0}),
        (fit_quantile, {"penalty": 0}),
        (fit_tree, {"depth": 3}),
        (fit_bagged, {"trees": 3, "depth": 3, "feature_share": 0.5}),
        (fit_boosted, {"trees": 3, "depth": 3}),
        (fit_gaussian_process, {"length": 1, "noise": 1e-4, "centres": 9}),
        (fit_support_vector, {"length": 1, "cost": 1, "margin": 0.1, "centres": 9}),
        (fit_network, {"steps": 400}),
    ],
)
@pytest.mark.parametrize("rows", [1, 20])
def test_data_that_never_varies_gives_its_value(fit, keys, rows):
    x = np.ones((rows, 3))
    assert fit(x, np.full(rows, 2.0), np.ones(rows), **keys).predict(x) == pytest.approx(2, abs=0.01)
