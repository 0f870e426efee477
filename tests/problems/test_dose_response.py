"""Dose finding, against statsmodels, exact enumeration and the published analysis of the bowel trial."""

import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.stats
import statsmodels.api as sm
from scipy.special import xlogy

import jaxboot as jb
from jaxboot._cli.reproduce import Options, reproduce
from jaxboot._compile.staging import staged
from jaxboot._problems.dose.models import as_models
from jaxboot._problems.dose.trials import fit_trials

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")

D, N, Y = (column.astype(float) for column in jb.datasets.bowel_trial().values())
B, LINKS = 1999, sm.families.links
REFERENCE = {
    "logistic": (LINKS.Logit, lambda d: [d]),
    "loglog": (LINKS.LogLog, lambda d: [d]),
    "log_dose": (LINKS.Logit, lambda d: [np.log(d + 1)]),
    "exponential": (LINKS.Log, lambda d: [d]),
    "double_exponential": (LINKS.Identity, lambda d: [np.exp(np.exp(d / 24))]),
    "quadratic": (LINKS.Identity, lambda d: [d, d * d]),
    "fractional": (LINKS.Logit, lambda d: [np.log(d + 1), 1 / (d + 1)]),
    "umbrella": (LINKS.Identity, lambda d, beta: [d * np.exp(-d / beta)]),
    "square_root": (LINKS.Logit, lambda d: [np.sqrt(d)]),
    "emax": (LINKS.Logit, lambda d, beta: [d / (beta + d)]),
    "probit": (LINKS.Probit, lambda d: [np.cbrt(d)]),
    "power": (LINKS.CLogLog, lambda d, beta: [d**beta]),
}
BETAS = {"umbrella": (0.05, 1200), "emax": (0.05, 1200), "power": (0.1, 3)}
OWN = jb.DoseModel(jnp.cbrt, "probit", "probit"), jb.DoseModel(lambda d, b: d**b, "cloglog", "power", BETAS["power"])
NUMBER = {name: number for number, name in enumerate(REFERENCE)}


def deviance_drop(y, n, p):
    pooled = y.sum() / n.sum()
    return 2 * np.sum(xlogy(y, p / pooled) + xlogy(n - y, (1 - p) / (1 - pooled)))


def design(name, d, *beta):
    return np.column_stack([np.ones_like(d), *REFERENCE[name][1](d, *beta)])


def glm(name, y, *beta):
    x = design(name, D, *beta)
    x = x / np.abs(x).max(axis=0) if beta else x
    return sm.GLM(np.column_stack([y, N - y]), x, family=sm.families.Binomial(REFERENCE[name][0]())).fit(tol=1e-11)


def fitted(n, trials, effect=0.15):
    """Every model on 32 trials, always through one program."""
    trials = np.resize(np.asarray(trials, float), (32, 5))
    with jax.enable_x64(True):
        fits = staged(fit_trials, as_models([*range(1, 11), *OWN]), D, n, trials, np.array(effect), False, 32)
    return jax.tree.map(np.asarray, fits)


@pytest.fixture(scope="module")
def trials():
    rng, n = np.random.default_rng(0), N.astype(int)
    return np.vstack([Y, rng.binomial(n, Y / N, (3, 5)), rng.multivariate_hypergeometric(n, int(Y.sum()), 3)])


@pytest.mark.parametrize("name", [name for name in REFERENCE if name not in BETAS])
def test_statistics_and_doses_are_those_of_statsmodels(trials, name):
    grid = np.linspace(0, 24, 24_001)
    for effect in (0.15, 0.03, -0.03):  # the lower limit decides the small ones
        fits = fitted(N, trials, effect)
        for t, y in enumerate(trials):
            fit = glm(name, y)
            expected = deviance_drop(y, N, fit.mu) - 2 * fit.df_model
            assert fits.statistics[NUMBER[name], t] == pytest.approx(expected, abs=1e-7)
            x, sign = design(name, grid), np.sign(effect)
            eta, error = x @ fit.params, np.sqrt(((x @ fit.cov_params()) * x).sum(axis=1))
            rate = fit.family.link.inverse(eta)
            passes = (sign * (rate - rate[0]) >= abs(effect)) & (sign * (eta - eta[0]) > 1.959964 * error)
            med = grid[passes][0] if passes.any() else np.nan
            assert fits.meds[NUMBER[name], t] == pytest.approx(med, abs=1.5e-3, nan_ok=True)


@pytest.mark.parametrize("name", BETAS)
def test_beta_is_the_best_in_its_range(trials, name):
    fits, grid = fitted(N, trials), np.linspace(*np.log(BETAS[name]), 25)
    for t, y in enumerate(trials):

        def loss(log_beta, y=y):
            return -deviance_drop(y, N, glm(name, y, np.exp(log_beta)).mu)

        losses = [loss(at) for at in grid]
        around = grid[np.clip(np.argmin(losses) + np.array([-1, 1]), 0, 24)]
        best = scipy.optimize.minimize_scalar(loss, bounds=around, options={"xatol": 1e-4})
        assert fits.statistics[NUMBER[name], t] == pytest.approx(-min(best.fun, *losses) - 4, abs=1e-5)
        if t == 0 and name != "power":
            assert fits.betas[NUMBER[name]] == pytest.approx(np.exp(best.x), rel=1e-3)


def test_the_lower_limit_allows_for_a_fitted_beta():
    fits = fitted(N, [Y], 0.03)
    beta, grid = fits.betas[NUMBER["emax"]], np.linspace(0, 24, 240_001)
    fit = glm("emax", Y, beta)
    jacobian = np.column_stack([design("emax", D, beta), D / (beta + D) ** 2])
    covariance = np.linalg.inv(jacobian.T @ ((N * fit.mu * (1 - fit.mu))[:, None] * jacobian))
    x = np.column_stack([design("emax", grid, beta), grid / (beta + grid) ** 2])
    rise = fit.params[1] * x[:, 1] / x[-1, 1]
    med = grid[rise > 1.959964 * np.sqrt(((x @ covariance) * x).sum(axis=1))][0]
    assert fits.meds[NUMBER["emax"], 0] == pytest.approx(med, abs=2e-4)


def test_the_two_unpublished_models_have_the_recomputed_figures():
    fits = fitted(N, [Y])
    np.testing.assert_allclose(fits.statistics[8:10, 0], [8.76, 14.64], atol=0.005)
    np.testing.assert_allclose(fits.meds[8:10, 0], [12.3, 0.9], atol=0.1)


def test_fits_on_the_boundary_reach_the_supremum():
    n, steps, rising = np.full(5, 20.0), np.array([0, 0, 20, 20, 20.0]), np.array([0, 0, 0, 1, 17.0])
    fits = fitted(n, [steps, rising])
    assert fits.converged.all()
    assert fits.at_boundary[0, 0] and not fitted(N, [Y]).at_boundary.any()
    assert fits.statistics[0, 0] == pytest.approx(deviance_drop(steps, n, steps / n) - 2, abs=1e-6)
    # The identity link is held to rates between 0 and 1.
    x = design("double_exponential", D)[:, 1] - np.e
    free = scipy.optimize.minimize(
        lambda b: -deviance_drop(rising, n, b[0] + (b[1] - b[0]) * x / x[-1]),
        [0.1, 0.8],
        method="Nelder-Mead",
        bounds=[(1e-12, 1 - 1e-12)] * 2,
        options={"fatol": 1e-10, "xatol": 1e-10},
    )
    assert fits.statistics[4, 1] == pytest.approx(-free.fun - 2, abs=1e-4)
    assert fits.at_boundary[4, 1]


def test_wild_small_trials_all_converge():
    rng = np.random.default_rng(1)
    for size in (1, 3, 30, 10**6):
        assert fitted(np.full(5, float(size)), rng.binomial(size, rng.beta(0.3, 0.3, (32, 5)))).converged.all()


def analyse(doses=D, patients=N, responders=Y, **options):
    options = {"effect": 0.15, "models": range(1, 9), "n_resamples": B, "key": 0} | options
    return jb.dose_response(doses, patients, responders, **options)


@pytest.mark.slow
def test_the_published_table_is_reproduced():
    report = reproduce("dose-response", Options(n_datasets=B))
    assert report.agrees.all(), report
    assert "15.63" in str(report)


def test_the_order_of_the_groups_and_their_types_do_not_matter():
    result, shuffled = analyse(), analyse([24, 0, 4, 1, 12], (94, 100, 98, 102, 99), np.uint8([58, 38, 67, 52, 59]))
    assert repr(result) == repr(shuffled) == repr(analyse(key=result.key))
    assert result.proof_of_concept is True and result.status == 0 and isinstance(result.med, jb.Interval)
    assert result.med.estimate == pytest.approx(np.nansum(result.weights * result.meds))
    assert result.med.n_failed >= round(B * (1 - result.proof_share))


def test_the_plot_shows_the_fitted_curves():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    result = analyse()
    ax = result.plot(models=["log_dose"], ax=figure.add_subplot())
    dose, rate = ax.lines[0].get_data()
    np.testing.assert_allclose(rate, glm("log_dose", Y).predict(design("log_dose", dose)), atol=1e-6)
    assert "MED 1.42" in ax.get_legend_handles_labels()[1]
    assert "&lt;b&gt;" in dataclasses.replace(result, models=("<b>", *result.models[1:]))._repr_html_()


def test_flat_data_give_no_proof_of_concept():
    result = analyse(patients=50, responders=[20] * 5)
    assert not result.proof_of_concept and result.p_value == 1 and result.status == 0
    assert np.isnan([result.med.estimate, *result.med]).all() and not result.weights.any()
    assert result.med.status == jb.Status.NO_EFFECTIVE_DOSE and "No proof of concept" in repr(result)


@pytest.mark.parametrize(
    ("responders", "proof"), [([0, 0, 20, 20, 20], True), ([0, 5, 9, 14, 16], True), ([0] * 5, False)]
)
def test_empty_cells_are_counted_and_flagged(responders, proof):
    with pytest.warns(jb.BootstrapWarning, match="no patient or every patient"):
        result = analyse(patients=20, responders=responders)
    assert result.proof_of_concept == proof and result.status & jb.Status.FIT_AT_BOUNDARY
    assert result.n_at_boundary.any() and not result.n_not_converged.any() and np.isfinite(result.statistics).all()


def test_an_effect_out_of_reach_and_too_few_permutations_are_flagged():
    with pytest.warns(jb.BootstrapWarning, match="no minimum effective dose"):
        assert analyse(effect=0.5).proof_of_concept
    with pytest.warns(jb.BootstrapWarning, match="at least 9,999"):
        assert analyse(alpha=1e-4).critical_value == np.inf


class TestInFloat32UnderVmap:
    """Three groups of 12: every table with 18 responders, two invalid ones, and a model that cannot be fitted."""

    tables = np.array([y for y in itertools.product(range(13), repeat=3) if sum(y) == 18])
    chances = scipy.stats.multivariate_hypergeom.pmf(tables, [12] * 3, 18)

    @pytest.fixture(scope="class")
    @classmethod
    def results(cls):
        models = ["logistic", jb.DoseModel(jnp.square, "identity"), jb.DoseModel(jnp.log)]

        def one(y, key):
            options = {"effect": 0.2, "signed": True, "n_resamples": 15, "n_permutations": 399, "level": [0.5, 0.8]}
            return jb.core.dose_response([0, 1, 2], 12, y, models=models, key=key, **options)

        tables = np.vstack([cls.tables, [[13, 0, 5], [1.5, 2, 3]]])
        return jax.tree.map(np.asarray, jax.jit(jax.vmap(one))(tables, jb.random.split(jax.random.key(0), len(tables))))

    def test_statistics_are_signed(self, results):
        x = sm.add_constant(np.arange(3.0))
        for y, statistic in zip(self.tables[::5], results.statistics[:-2:5, 0], strict=True):
            fit = sm.GLM(np.column_stack([y, 12 - y]), x, family=sm.families.Binomial()).fit()
            expected = np.sign(y[2] - y[0]) * deviance_drop(y, np.full(3, 12), fit.mu) - 2
            assert statistic == pytest.approx(expected, abs=5e-3)

    def test_p_values_are_those_of_the_exact_permutation_distribution(self, results):
        largest = results.statistics[:-2, :2].max(axis=1)
        exact = np.minimum((largest >= largest[:, None] - 1e-4) @ self.chances, 1)
        hits = np.round(400 * results.p_value[:-2]) - 1
        tail = np.minimum(scipy.stats.binom.cdf(hits, 399, exact), scipy.stats.binom.sf(hits - 1, 399, exact))
        assert tail.min() > scipy.stats.norm.sf(4.5)
        np.testing.assert_array_equal(results.proof_of_concept[:-2], largest > results.critical_value[:-2] + 1e-4)

    def test_a_model_without_a_fit_is_counted_and_takes_no_part(self, results):
        assert (results.n_not_converged[:-2] == [0, 0, 415]).all()
        assert (results.status[:-2] & jb.Status.NOT_CONVERGED).all()
        assert np.isnan(results.adjusted_p_values[:, 2]).all() and not results.weights[:, 2].any()

    def test_bad_traced_counts_give_no_result(self, results):
        assert (results.status[-2:] == jb.Status.INVALID).all() and not results.proof_of_concept[-2:].any()
        assert np.isnan(results.statistics[-2:]).all() and np.isnan(results.med.low[-2:]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"patients": Y, "responders": N}, "responders cannot exceed patients"),
        ({"responders": Y / N}, "responders must be counts"),
        ({"patients": [100, 0, 98, 99, 94]}, "patients must be counts"),
        ({"responders": Y[:4]}, "one entry for each group"),
        ({"doses": [0, 1, 1, 2, 3]}, "same dose twice"),
        ({"doses": [0, -1, 1, 2, 3]}, "must not be negative"),
        ({"doses": [0, np.nan, 1, 2, 3]}, "doses must be finite"),
        ({"doses": [0], "patients": [5], "responders": [1]}, "at least one other dose"),
        ({"doses": [0, 1], "patients": 5, "responders": [1, 2]}, "'quadratic' has 3 parameter"),
        ({"effect": 15}, "Did you mean 0.15"),
        ({"alpha": 5}, "Did you mean 0.05"),
        ({"models": [0]}, "numbered from 1 to 10"),
        ({"models": "emx"}, "Did you mean 'emax'"),
        ({"models": []}, "models is empty"),
        ({"models": [jnp.sqrt]}, "DoseModel"),
        ({"models": jb.DoseModel(np.sqrt)}, "jax.numpy rather than NumPy"),
        ({"models": jb.DoseModel(jnp.log)}, "not finite at dose 0"),
        ({"n_permutations": 1}, "n_permutations"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        analyse(**options)


@pytest.mark.parametrize("options", [{"link": "logistic"}, {"beta": (0, 1)}, {"beta": 2.0}])
def test_bad_models_are_refused(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        jb.DoseModel(jnp.sqrt, **options)


def test_a_dict_labels_the_models():
    own = jb.DoseModel(jnp.square)
    first, second = as_models({"a": 1, "emax": own})
    assert (first.name, second.name, second.predictor) == ("a", "emax", own.predictor)
