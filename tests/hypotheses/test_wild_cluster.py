"""The wild cluster bootstrap, against plain refits of every resample."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

import jaxboot as jb
from jaxboot import plans
from jaxboot._host.problems.wild_cluster import wild_cluster_test
from jaxboot._hypotheses import wild_cluster as core

RNG = np.random.default_rng(5)
FIRM = RNG.permutation(np.repeat(np.arange(8), [2, 3, 3, 4, 5, 6, 8, 9]))
X = RNG.normal(size=(40, 2)) + RNG.normal(size=(8, 2))[FIRM]
Y = 1 + X @ [0.5, -1] + RNG.normal(size=8)[FIRM] + RNG.normal(size=40)
DESIGN = sm.add_constant(X)
SIGNS = np.array(list(itertools.product([-1, 1], repeat=8)))
WEBB = np.sqrt([0.5, 1, 1.5])
EXACT = {"coefficient": 0, "multipliers": "rademacher"}


def refits(ys, labels=FIRM):
    """The coefficients of each row of responses, and their plain sandwich errors."""
    inverse = np.linalg.pinv(DESIGN)
    coefficients = ys @ inverse.T
    scores = np.einsum("kn,bn,ng->bkg", inverse, ys - coefficients @ DESIGN.T, labels[:, None] == np.unique(labels))
    return coefficients, np.linalg.norm(scores, axis=-1)


def enumerated(null, multipliers=SIGNS, labels=FIRM, turn=np.abs):
    others, rest = DESIGN[:, [0, 2]], Y - null * X[:, 0]
    residuals = rest - others @ np.linalg.lstsq(others, rest)[0]
    coefficients, errors = refits(np.vstack([Y, Y - residuals + multipliers[:, labels] * residuals]), labels)
    t = turn((coefficients[:, 1] - null) / errors[:, 1])
    return np.mean(t[1:] >= t[0] - 1e-10)


@pytest.mark.parametrize(
    ("alternative", "turn"),
    [
        ("two-sided", np.abs),
        *(pytest.param(*c, marks=pytest.mark.slow) for c in [("greater", np.positive), ("less", np.negative)]),
    ],
)
def test_p_values_and_limits_are_those_of_full_enumeration(alternative, turn):
    fit = sm.OLS(Y, DESIGN).fit(cov_type="cluster", cov_kwds={"groups": FIRM})
    for null in (0.0, 0.6, -50.0):
        result = wild_cluster_test(X, Y, FIRM, null=null, alternative=alternative, **EXACT)
        assert (result.n_resamples, result.mc_error, result.status) == (256, 0, 0)
        assert result.p_value == enumerated(null, turn=turn)
        assert_allclose(result.statistic, (fit.params[1] - null) / fit.bse[1])
    assert_allclose([result.interval.estimate, result.standard_error], [fit.params[1], fit.bse[1]])
    assert_array_equal(np.isinf(list(result.interval)), [alternative == "less", alternative == "greater"])
    for limit, outward in zip(result.interval, (-1e-7, 1e-7), strict=True):
        if np.isfinite(limit):
            assert enumerated(limit + outward, turn=turn) <= 0.05 < enumerated(limit - outward, turn=turn)


@pytest.mark.slow
def test_webbs_multipliers_enumerated_and_drawn():
    labels, every = np.maximum(FIRM - 3, 0), np.array(list(itertools.product([*WEBB, *-WEBB], repeat=5)))
    exact = wild_cluster_test(X, Y, labels, coefficient=0)
    assert exact.p_value == enumerated(0, every, labels)
    drawn = wild_cluster_test(X, Y, labels, coefficient=0, n_resamples=4999, key=0)
    assert abs(drawn.p_value - exact.p_value) < 4 * drawn.mc_error
    assert (np.abs(np.subtract([*drawn.interval], [*exact.interval])) < 4 * np.array(drawn.interval.mc_error)).all()


@pytest.mark.slow
def test_frames_redundant_columns_and_missing_values():
    frame = pd.DataFrame({"z": X[:, 0], "firm": [f"f{g}" for g in FIRM], "const": 1.0, "a": X[:, 1]})
    frame.loc[40] = [np.nan, "f0", 1.0, 0.0]
    options = {"multipliers": "rademacher", "nan_policy": "omit"}
    for coefficient in ("z", 0):
        result = wild_cluster_test(frame, [*Y, 0], "firm", coefficient=coefficient, **options)
        assert result.p_value == enumerated(0) and "1 row" in repr(result)
    with pytest.raises(ValueError, match=r"x\['const'\] is constant"):
        wild_cluster_test(frame, [*Y, 0], "firm", coefficient="const", **options)


@pytest.mark.slow
def test_a_dummy_for_one_cluster_is_flagged_only_where_it_is_tested():
    lone = FIRM == 7
    with pytest.warns(jb.BootstrapWarning):
        assert wild_cluster_test(np.c_[lone, X[:, 0]], Y, FIRM, **EXACT).status & jb.Status.FULL_LEVERAGE
    assert wild_cluster_test(np.c_[X[:, 0], lone], Y, FIRM, **EXACT).status == 0
    with pytest.warns(jb.BootstrapWarning, match="not a bounded interval"):
        assert wild_cluster_test(X, Y, FIRM, level=0.999, **EXACT).interval.high == np.inf


@pytest.mark.slow
def test_float32_with_traced_labels():
    options = {"n_resamples": 1999, "key": jax.random.key(0), **EXACT}
    result = jax.jit(lambda x, y, labels: core.wild_cluster_test(x, y, labels, **options))(X, Y, 10 * FIRM)
    assert result.status == 0
    assert abs(result.p_value - enumerated(0)) < 4 * result.mc_error
    assert_allclose(result.statistic, wild_cluster_test(X, Y, FIRM, **EXACT).statistic, 1e-4)


@pytest.mark.parametrize(
    ("clusters", "options", "message"),
    [
        (FIRM, {"coefficient": 2}, "number from 0 to 1"),
        (FIRM, {"coefficient": "z"}, "no column of x"),
        (FIRM, {"coefficient": 0, "null": np.nan}, "null must be finite"),
        (0 * FIRM, {"coefficient": 0}, "at least 2 clusters"),
        (FIRM[1:], {"coefficient": 0}, "39 labels"),
        ("firm", {"coefficient": 0}, "names no column"),
    ],
)
def test_bad_arguments(clusters, options, message):
    with pytest.raises(ValueError, match=message):
        wild_cluster_test(X, Y, clusters, **options)


def test_only_clusters_change_the_default_multipliers():
    chosen = [plans.Wild(), plans.Wild(clusters=FIRM), plans.Wild(multipliers="rademacher", clusters=FIRM)]
    assert [plan.multipliers for plan in chosen] == ["rademacher", "webb", "rademacher"]


@pytest.mark.slow
def test_the_plan_gives_the_cluster_robust_bootstrap_t():
    fit = jb.bootstrap(({"z": X[:, 0], "a": X[:, 1]}, Y), "ols", plan=plans.Wild(clusters=FIRM), n_resamples=199, key=0)
    ys = np.array([fit.resample(b)[1] for b in range(199)])
    (estimate, *replicates), (error, *errors) = refits(np.vstack([Y, ys]))
    multipliers = (ys - DESIGN @ estimate) / (Y - DESIGN @ estimate)
    each = multipliers[:, np.unique(FIRM, return_index=True)[1]]
    assert_allclose(multipliers, each[:, FIRM])
    values, counts = np.unique(each.round(6), return_counts=True)
    assert_allclose(values, [*-WEBB[::-1], *WEBB], atol=1e-6)
    assert (np.abs(counts - each.size / 6) < 4 * np.sqrt(each.size * 5 / 36)).all()

    def ordered(value):
        return np.array([value[name] for name in ("intercept", "z", "a")])

    assert_allclose(ordered(fit.replicates).T, replicates)
    pivots = np.quantile((replicates - estimate) / errors, [0.975, 0.025], axis=0, method="weibull")
    assert_allclose([*map(ordered, fit.interval("studentized"))], estimate - error * pivots)
