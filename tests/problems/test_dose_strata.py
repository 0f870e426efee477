"""Dose finding within strata, against statsmodels, exact enumeration and the test's nominal size."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.stats
import statsmodels.api as sm
from matplotlib.figure import Figure

import jaxboot as jb

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")

# The first centre has no placebo, the second lacks the highest dose, and their rates differ widely.
SITE = np.array(["a"] * 3 + ["b"] * 3 + ["c"] * 4)
D = np.array([1, 4, 12, 0, 1, 4, 0, 1, 4, 12.0])
N = np.array([30, 50, 90, 80, 40, 20, 40, 40, 40, 40.0])
Y = np.array([17, 35, 70, 10, 9, 7, 12, 15, 21, 22.0])
LINKS = sm.families.links
REFERENCE = {
    "log_dose": (LINKS.Logit, lambda d, _: [np.log1p(d)]),
    "exponential": (LINKS.Log, lambda d, _: [d]),
    "quadratic": (LINKS.Identity, lambda d, _: [d, d * d]),
    "emax": (LINKS.Logit, lambda d, beta: [d / (beta + d)]),
}
DUMMIES = (SITE[:, None] == np.unique(SITE)).astype(float)
SHARES = N @ DUMMIES / N.sum()


def analyse(doses=D, patients=N, responders=Y, **options):
    options = {"strata": SITE, "effect": 0.15, "models": list(REFERENCE), "n_resamples": 399, "key": 0} | options
    return jb.dose_response(doses, patients, responders, **options)


def glm(name, beta=None):
    link, terms = REFERENCE[name]
    x = np.column_stack([DUMMIES, *terms(D, beta)])
    return sm.GLM(np.column_stack([Y, N - Y]), x, family=sm.families.Binomial(link())).fit(tol=1e-12)


@pytest.mark.parametrize("name", REFERENCE)
def test_fits_are_those_of_statsmodels(name):
    result, m, beta = analyse(), list(REFERENCE).index(name), None
    if name == "emax":
        beta = scipy.optimize.minimize_scalar(lambda b: glm(name, b).deviance, bounds=(0.05, 600)).x
        assert result.betas[m] == pytest.approx(beta, rel=1e-3)
    fit, null = glm(name, beta), sm.GLM(np.column_stack([Y, N - Y]), DUMMIES, family=sm.families.Binomial()).fit()
    extra = len(fit.params) - 3 + (beta is not None)
    assert result.statistics[m] == pytest.approx(null.deviance - fit.deviance - 2 * extra, abs=1e-6)
    np.testing.assert_allclose(result.rates[m], fit.mu, atol=1e-4)
    rise = np.column_stack(REFERENCE[name][1](result.curve_doses, beta)) @ fit.params[3:]
    np.testing.assert_allclose(
        result.curves[m], SHARES @ fit.family.link.inverse(fit.params[:3, None] + rise), atol=1e-4
    )


@pytest.mark.filterwarnings("ignore::jaxboot.BootstrapWarning")
@pytest.mark.parametrize("name", ["log_dose", "exponential", "quadratic"])
@pytest.mark.parametrize("effect", [0.15, 0.02])  # the lower limit decides the small one
def test_the_effective_dose_is_that_of_the_rate_over_all_patients(name, effect):
    fit, grid = glm(name), np.linspace(0, 12, 24_001)
    terms, link, intercepts = np.column_stack(REFERENCE[name][1](grid, None)), fit.family.link, fit.params[:3]
    rise, pull = terms @ fit.params[3:], SHARES * link.inverse_deriv(intercepts)
    rate = SHARES @ link.inverse(intercepts[:, None] + rise)
    x = np.column_stack([np.tile(pull / pull.sum(), (len(grid), 1)), terms])
    passes = (rate - rate[0] >= effect) & (rise > 1.959964 * np.sqrt(((x @ fit.cov_params()) * x).sum(axis=1)))
    assert analyse(effect=effect).meds[list(REFERENCE).index(name)] == pytest.approx(grid[passes][0], abs=1e-3)


def test_the_order_of_the_groups_and_the_kind_of_label_do_not_matter():
    order, pandas = np.random.default_rng(0).permutation(10), pytest.importorskip("pandas")
    result = analyse()
    for labels in (pandas.Categorical(SITE[order]), DUMMIES.argmax(axis=1)[order], tuple(SITE[order])):
        shuffled = analyse(D[order], N[order], Y[order], strata=labels)
        assert repr(shuffled) == repr(result)
        np.testing.assert_array_equal([shuffled.doses, shuffled.patients, shuffled.responders], [D, N, Y])
    assert result.strata == tuple(SITE) and result.status == 0


@pytest.mark.parametrize("responders", [0 * N, N])
def test_a_stratum_without_variation_adds_nothing_to_a_logit_model(responders):
    with pytest.warns(jb.BootstrapWarning, match="no patient or every patient"):
        result = analyse(responders=np.where(SITE == "b", responders, Y), effect=0.05)
    rest = SITE != "b"
    counts, x = np.column_stack([Y, N - Y])[rest], np.column_stack([DUMMIES[:, ::2], np.log1p(D)])[rest]
    null, fit = (sm.GLM(counts, columns, family=sm.families.Binomial()).fit() for columns in (x[:, :2], x))
    assert result.statistics[0] == pytest.approx(null.deviance - fit.deviance - 2, abs=1e-6)
    assert np.isfinite(result.meds[0]) and not result.n_not_converged.any()


def test_the_plot_shows_rates_that_are_adjusted_for_the_strata():
    ax = analyse().plot(ax=Figure().add_subplot())
    doses, rates = ax.containers[0][0].get_data()
    assert list(doses) == [0, 1, 4, 12]
    assert rates[1] == pytest.approx(SHARES @ (Y / N)[D == 1]) and rates[2] == pytest.approx(SHARES @ (Y / N)[D == 4])


@pytest.mark.slow
def test_one_stratum_is_no_strata():
    plain, labelled = (analyse(D[6:], N[6:], Y[6:], effect=0.1, strata=strata) for strata in (None, SITE[6:]))
    np.testing.assert_equal(
        *([leaf for leaf in jax.tree.leaves(r) if not isinstance(leaf, jax.Array)] for r in (plain, labelled))
    )


@pytest.mark.slow
def test_size_under_a_stratum_effect_that_is_confounded_with_dose():
    """In float32 under vmap, with traced doses. The stratum that responds more was given the higher doses."""
    doses, n, count = np.array([0, 1, 2, 0, 1, 2.0]), np.array([20, 8, 4, 4, 8, 20]), 2000
    y = np.random.default_rng(0).binomial(n, np.repeat([0.25, 0.7], 3), (count, 6))

    def one(doses, y, key):
        options = {"effect": 0.1, "models": 1, "signed": True, "n_resamples": 2, "n_permutations": 99}
        result = jb.core.dose_response(doses, n, y, strata=[0, 0, 0, 1, 1, 1], key=key, **options)
        return result.proof_of_concept, result.p_value

    proof, p = jax.jit(jax.vmap(one, (None, 0, 0)))(jnp.asarray(doses), y, jb.random.split(jax.random.key(0), count))

    # Given each stratum's responders, the signed logistic statistic rises with Σ dose·responders.
    def law(sizes, total):
        tables = np.array([t for t in itertools.product(*map(range, sizes + 1)) if sum(t) == total])
        return np.bincount(tables @ [0, 1, 2], scipy.stats.multivariate_hypergeom.pmf(tables, sizes, total))

    low, high = ([law(sizes, total) for total in range(33)] for sizes in (n[:3], n[3:]))
    exact = np.minimum([np.convolve(low[t[:3].sum()], high[t[3:].sum()])[int(t @ doses) :].sum() for t in y], 1)
    hits = np.round(100 * np.asarray(p)) - 1
    assert abs((hits - 99 * exact).sum()) < 4 * np.sqrt((99 * exact * (1 - exact)).sum())
    size = scipy.stats.binom.cdf(4, 99, exact).mean()  # below 0.05, since the counts are discrete
    assert size < 0.05 and abs(np.mean(proof) - size) < 4 * np.sqrt(size * (1 - size) / count)
    pooled = y[:, :3] + y[:, 3:]
    share = pooled.sum(axis=1) / 64
    z = (pooled[:, 2] - pooled[:, 0]) / np.sqrt(48 * share * (1 - share))
    assert np.mean(z > 1.645) > 0.5  # the trend test that ignores the strata


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strata": SITE[1:]}, "strata has 9 labels"),
        ({"strata": [None, *SITE[1:]]}, "strata has missing values"),
        ({"strata": "site"}, "strata must hold one label"),
        ({"strata": ["a"] * 6 + ["b"] * 4}, "same dose twice in one stratum"),
        ({"strata": None}, "tell the groups apart with strata"),
        ({"strata": range(10)}, "cannot be told apart"),
        (
            {
                "doses": [0, 1] * 3 + [2, 3] * 2,
                "strata": np.arange(10) // 2,
                "models": jb.DoseModel(lambda d: (d, d**2, d**3)),
            },
            "compared within strata allow from 2 to 3",
        ),
    ],
)
def test_bad_strata_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        analyse(**options)


def test_traced_strata_are_refused():
    with pytest.raises(TypeError, match="strata sets a shape"):
        jax.jit(lambda s: jb.core.dose_response(D, N, Y, effect=0.1, strata=s, key=jax.random.key(0)))(np.arange(10))
