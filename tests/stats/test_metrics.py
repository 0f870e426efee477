"""Metrics of classifiers and logistic regression, against scikit-learn, statsmodels and DeLong."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import metrics

import jaxboot as jb
from jaxboot import plans, stats

N = 45
RNG = np.random.default_rng(3)
X = RNG.normal(size=(N, 2))
SCORE, RIVAL = np.round(X[:, 0], 1), X.sum(axis=1)
TRUTH = (SCORE + 1.5 * RNG.normal(size=N) > 0.3).astype(int)
GUESS = (SCORE > 0).astype(int)
CLASSES = RNG.choice([-7, 0, 3, 40], N, p=[0.4, 0.3, 0.25, 0.05])
CHOSEN = np.where(RNG.random(N) < 0.6, CLASSES, RNG.choice([-7, 0, 3, 99], N))
COUNTS = RNG.poisson(1.0, N) + 0.5
SMALL = {"n_resamples": 99, "key": 0}

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.UndefinedMetricWarning")


def macro(score):
    return functools.partial(score, average="macro")


def logit(x, y, sample_weight=None):
    return sm.GLM(y, sm.add_constant(x), sm.families.Binomial(), freq_weights=sample_weight).fit(tol=1e-13).params


def gain(score):
    return lambda y, a, b, **options: score(y, a, **options) - score(y, b, **options)


CASES = {
    "accuracy": (stats.accuracy, (CLASSES, CHOSEN), metrics.accuracy_score),
    "precision": (stats.precision, (TRUTH > 0, GUESS > 0), metrics.precision_score),
    "recall": (stats.recall, (2 * TRUTH - 1, 2 * GUESS - 1), metrics.recall_score),
    "f1": (stats.f1, (TRUTH + 1, GUESS + 1), metrics.f1_score),
    "f1 of 0": (stats.f1(pos_label=0), (TRUTH, GUESS), functools.partial(metrics.f1_score, pos_label=0)),
    "f1 of 7": (stats.f1, (3 + 4 * TRUTH, 3 + 4 * GUESS), functools.partial(metrics.f1_score, pos_label=7)),
    "macro precision": (macro(stats.precision)(), (CLASSES, CHOSEN), macro(metrics.precision_score)),
    "macro recall": (macro(stats.recall)(), (CLASSES + 2**30, CHOSEN + 2**30), macro(metrics.recall_score)),
    "macro f1": (macro(stats.f1)(), (CLASSES, CHOSEN), macro(metrics.f1_score)),
    "numbered f1": (macro(stats.f1)(n_classes=6), (CLASSES % 6, CHOSEN % 6), macro(metrics.f1_score)),
    "auc": (stats.auc, (5 * TRUTH - 2, SCORE), metrics.roc_auc_score),
    "auc of labels": (stats.auc, (TRUTH > 0, GUESS), metrics.roc_auc_score),
    "logistic": (stats.logistic, (X, TRUTH), logit),
    "gain in auc": (stats.difference("auc"), (TRUTH, SCORE, RIVAL), gain(metrics.roc_auc_score)),
    "gain in f1": (stats.difference(stats.f1), (TRUTH, GUESS, RIVAL > 0), gain(metrics.f1_score)),
}


@pytest.mark.parametrize(("statistic", "data", "reference"), CASES.values(), ids=CASES)
def test_values_in_float32_under_jit(statistic, data, reference):
    found = jax.jit(jax.vmap(lambda weights: statistic(*data, weights=weights)))(np.stack([np.ones(N), COUNTS]))
    assert_allclose(found, [reference(*data), reference(*data, sample_weight=COUNTS)], atol=3e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["macro f1", "logistic", "gain in auc"])
def test_replicates_and_jackknife_of_padded_rows(name):
    statistic, data, reference = CASES[name]
    fit = jb.bootstrap(data, statistic, **SMALL)
    assert_allclose(fit.replicates[:10], [reference(*fit.resample(b)) for b in range(10)], atol=1e-9)
    without = [reference(*(np.delete(column, i, axis=0) for column in data)) for i in range(N)]
    assert_allclose(jb.jackknife(data, statistic).values, without, atol=1e-9)


def placements(score):
    order = np.sign(score[TRUTH == 1, None] - score[TRUTH == 0]) / 2 + 0.5
    return np.array([order.mean(axis=1), order.mean(axis=0)], object)


@pytest.mark.parametrize(("name", "rival"), [("auc", 0 * RIVAL), ("gain in auc", RIVAL)])
def test_the_standard_error_of_auc_is_delongs(x64, name, rival):
    statistic, data, _ = CASES[name]
    rows = (plans.Weights(np.ones(N)),)
    error = jax.jit(lambda data: statistic.bind(data, rows, False).delta_error(rows))(data)
    # DeLong divides by each class's size less 1, where the delta method takes 1 from the whole sample's.
    plug_in = sum(v.var() / len(v) for v in placements(SCORE) - placements(rival))
    assert_allclose(error**2 * (N - 1) / N, plug_in, 1e-12)


@pytest.mark.slow
def test_the_standard_error_of_logistic_is_the_sandwich(x64):
    rows = (plans.Weights(np.ones(N)),)
    error = jax.jit(lambda data: stats.logistic.bind(data, rows, False).delta_error(rows))((X, TRUTH))
    sandwich = sm.Logit(TRUTH, sm.add_constant(X)).fit(disp=False, cov_type="HC0").bse
    assert_allclose(error * ((N - 1) / N) ** 0.5, sandwich, 1e-7)


def test_a_resample_without_positives_fails_and_is_counted():
    rare = (np.arange(N) < 2).astype(int)
    with pytest.warns(jb.BootstrapWarning, match="left out"):
        fit = jb.bootstrap((rare, RIVAL), "auc", **SMALL)
    lacking = np.array([not fit.resample(b)[0].any() for b in range(99)])
    assert_array_equal(np.isnan(fit.replicates), lacking)
    assert fit.n_failed == lacking.sum() > 0


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_separation_has_no_coefficients(dtype):
    x = np.array([-2, -1, 0, 0, 1, 2], dtype)
    outcomes = np.array([[0, 0, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1], [1] * 6, [0, 1, 2, 0, 1, 0], [0, 1, 0, 1, 0, 1]])
    with jax.enable_x64(dtype == np.float64):
        found = jax.jit(jax.vmap(lambda y: stats.logistic({"x": x}, y)))(outcomes)
    assert np.isnan(found["x"][:4]).all()
    assert_allclose([found["intercept"][4], found["x"][4]], logit(x.astype(float), outcomes[4]), atol=1e-6)


def test_text_labels():
    names = np.array(["ham", "spam"])
    truth, guess = pd.Series(names[TRUTH]), names[GUESS]

    def value(statistic, *data):
        return jax.jit(statistic)(*statistic._encode(tuple(map(np.asarray, data))))

    assert_allclose(value(stats.f1, truth, guess), metrics.f1_score(truth, guess, pos_label="spam"), 1e-6)
    assert_allclose(
        value(stats.f1(pos_label="ham"), truth, guess), metrics.f1_score(truth, guess, pos_label="ham"), 1e-6
    )
    assert_allclose(value(stats.auc, truth, SCORE), metrics.roc_auc_score(truth, SCORE), 1e-6)
    columns = {"y": np.array(["b", None, "c"]), "p": np.array(["c", "c", "b"]), "q": np.array(["a", "b", "b"])}
    assert_array_equal(
        list(stats.difference("accuracy")._encode(columns).values()), [[1, np.nan, 2], [2, 2, 1], [0, 1, 1]]
    )
    with pytest.raises(TypeError, match="text labels in one column and numbers in another"):
        stats.accuracy(truth, GUESS)
    with pytest.raises(ValueError, match="pos_label='eggs' is not among the labels, 'ham', 'spam'"):
        stats.recall(truth, guess, pos_label="eggs")


@pytest.mark.parametrize(
    ("statistic", "data", "message"),
    [
        (stats.accuracy, (TRUTH, SCORE), "takes class labels.*threshold"),
        (stats.f1, (CLASSES, CHOSEN), r"two classes, but data has 5.*average='macro'"),
        (stats.f1(pos_label=2), (TRUTH, GUESS), "pos_label=2 is not among"),
        (stats.f1(average="macro", n_classes=3), (CLASSES, CHOSEN), "labels from 0 to 2"),
        (stats.auc, (SCORE, TRUTH), "order of the columns"),
        (stats.auc, (0 * TRUTH, SCORE), "only one"),
        (stats.logistic, (X, CLASSES), "two classes, but data has 4"),
        (stats.difference("recall"), (TRUTH, GUESS, SCORE), "takes class labels"),
    ],
)
def test_wrong_labels_are_refused_on_the_host_and_nan_under_jit(statistic, data, message):
    with pytest.raises(ValueError, match=message):
        jb.interval(data, statistic)
    assert np.isnan(jax.jit(statistic)(*data)).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxboot.PerformanceWarning")
@pytest.mark.parametrize(
    "statistic",
    [lambda y, p: jnp.mean(y == p), metrics.accuracy_score, stats.Weighted(lambda y, p, w: w @ (y == p) / w.sum())],
)
def test_the_difference_of_any_statistic(statistic):
    data = TRUTH, GUESS, (RIVAL > 0).astype(int)
    found, expected = (jb.bootstrap(data, stats.difference(s), **SMALL).replicates for s in (statistic, "accuracy"))
    assert_allclose(found, expected, atol=1e-6)


@pytest.mark.slow
def test_auc_by_cluster_is_that_of_the_repeated_rows():
    labels = np.arange(N) % 15
    plan = plans.Cluster(labels)
    fit = jb.bootstrap((TRUTH, SCORE), "auc", plan=plan, **SMALL)
    assert_allclose(fit.replicates[3], metrics.roc_auc_score(TRUTH, SCORE, sample_weight=fit.resample(3)))
    without = [metrics.roc_auc_score(TRUTH[labels != g], SCORE[labels != g]) for g in range(15)]
    assert_allclose(jb.jackknife((TRUTH, SCORE), "auc", plan=plan).values, without)


def test_groups_must_share_their_classes():
    labels = np.array(["healthy", "sick"] * 5 + ["well", "sick"] * 5)
    with pytest.raises(ValueError, match="two classes"):
        jb.interval((labels, np.arange(20.0)), "auc", by=np.arange(20) // 10, key=0)


@pytest.mark.parametrize(("labels", "positive"), [(np.where(TRUTH, "fraud", "ok"), "fraud"), (7 - 4 * TRUTH, 3)])
def test_the_positive_class_of_an_auc_can_be_named(labels, positive):
    assert_allclose(stats.auc(pos_label=positive)(labels, SCORE), metrics.roc_auc_score(TRUTH, SCORE), rtol=1e-6)
    with pytest.raises(ValueError, match="not among the labels"):
        jb.interval((labels, SCORE), stats.auc(pos_label=positive * 2))
