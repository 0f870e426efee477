"""The two-stage plan, the twelve intervals for litters, and the simulator."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats

import jaxboot as jb
from benchmarks.litters import METHODS, limits
from jaxboot._cli.reproduce import litters as table
from jaxboot._engine.resampling import Resampling
from jaxboot.random import _alias

WEIL = tuple(jb.datasets.weil_litters()[name] for name in ("died", "size"))
B = 20_000


def every_method(x, n):
    return jb.litter_interval(x, n, method=METHODS, level=[0.9, 0.95], n_resamples=B, key=3)


@pytest.fixture(scope="module")
def weil():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Resampling, "each", None)  # all twelve must come from the one shared pass
        return every_method(*WEIL)


@pytest.mark.parametrize(
    ("name", "expected"),
    {
        "cls1": (0.15934, 0.29583),
        "cls2": (0.11065, 0.39734),
        "jkn1": (0.09026, 0.36171),
        "jkn2": (0.09186, 0.36331),
        "hwj": (0.11866, 0.39011),
        "jkn3": (0.07803, 0.34932),
        "bpc": (0.101, 0.383),
        "bca1": (0.113, 0.406),
        "bca2": (0.113, 0.406),
        "bca3": (0.113, 0.406),
        "bst1": (0.107, 0.446),
        "bst2": (0.106, 0.445),
    }.items(),
)
def test_weil_reference_values(weil, name, expected):
    ci = weil[name]
    errors = np.array(ci.mc_error)[:, 1]
    slack = 4.5 * errors + (5e-4 if errors.any() else 5e-6)  # standard errors, and the reference's rounding
    assert (np.abs(np.array([ci.low[1], ci.high[1]]) - expected) <= slack).all()
    assert (ci.method, ci.status.tolist()) == (name, [0, 0])


def test_all_methods_match_numpy_on_the_plans_resamples(weil):
    fit = jb.bootstrap(WEIL, lambda x, n: jnp.stack([x, n]), plan="litter", n_resamples=B, key=3)
    expected = limits(WEIL[0][None], WEIL[1][None], fit.replicates[None, :, 0], fit.replicates[None, :, 1])
    for name, ci in weil.items():
        np.testing.assert_allclose([ci.low[0], ci.high[0]], expected[name][0], rtol=1e-9, err_msg=name)


@pytest.mark.parametrize("rate", [0, 1])
def test_none_or_all_affected(rate):
    with pytest.warns(jb.BootstrapWarning, match="boundary"):
        found = every_method(rate * WEIL[1], WEIL[1])
    for ci in found.values():
        assert (ci.low == rate).all() and (ci.high == rate).all()
        assert (ci.status & jb.Status.BOUNDARY).all() and not (ci.status & jb.Status.INVALID).any()


def test_alias_tables_hold_the_binomial_probabilities():
    width = _alias.LARGEST + 1
    tables = _alias._tables().reshape(width, width, width).astype(np.int64)
    for n in range(1, width):
        for x in range(n + 1):
            kept, alias = np.divmod(tables[n, x], width)
            words = kept + np.bincount(alias, 2**32 // width - kept, width)
            np.testing.assert_allclose(words, 2**32 * scipy.stats.binom.pmf(np.arange(width), n, x / n), atol=1.001)
            assert not words[n + 1 :].any()


def test_plan_draws_binomials_at_any_traced_size_in_float32():
    x = jnp.array([[1, 9, 30, 0], [1, 9, 3, 400_000], [1, 9, 33, 0], [1.5, 9, 3, 0]])
    n = jnp.array([[3, 20, 31, 7], [3, 20, 32, 1_000_000], [3, 20, 31, 7], [3, 20, 31, 7]], float)

    @jax.jit
    def resamples(x, n):
        keys = jb.random.split(jax.random.key(0), B)
        return jax.vmap(lambda *data: jax.vmap(jb.plans.Litter().sampler(data))(keys).data)(x, n)

    counts, sizes = map(np.asarray, resamples(x, n))
    assert np.isnan(counts[2:]).all()
    for row in range(2):
        for affected, size in zip(x[row].tolist(), n[row].tolist(), strict=True):
            drawn, law = counts[row][sizes[row] == size], scipy.stats.binom(int(size), affected / size)
            assert abs(drawn.size - B) < 5 * np.sqrt(0.75 * B)
            cuts = law.ppf([0.01, 0.2, 0.5, 0.8, 0.99])
            p = law.cdf(cuts)
            assert (np.abs((drawn[:, None] <= cuts).mean(axis=0) - p) <= 5 * np.sqrt(p * (1 - p) / drawn.size)).all()
    # The small litters' draws do not depend on whether a large one shares their batch.
    alone = resamples(x[jnp.zeros(4, int)], n[jnp.zeros(4, int)])
    np.testing.assert_array_equal(alone[0][0], counts[0])


def test_core_flags_impossible_counts_and_needs_no_key_without_resampling():
    def both(x, n):
        return jb.core.litter_interval(x, n, method={"plain": "JKN2", "skewed": "hwj"}, side="lower")

    found = jax.jit(jax.vmap(both))(jnp.array([[1, 3], [6, 3], [-1, 3]]), jnp.full((3, 2), 5))
    for ci in found.values():
        assert ci.status.tolist() == [0, jb.Status.INVALID, jb.Status.INVALID] and np.isnan(ci.low[1:]).all()
        np.testing.assert_allclose([ci.low[0], ci.high[0]], [0.4 - 1.644854 * 0.2, np.inf], rtol=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jb.litter_interval([6, 1], [5, 5]), "affected cannot exceed sizes"),
        (lambda: jb.litter_interval([-1, 1], [5, 5]), "affected must hold whole numbers"),
        (lambda: jb.litter_interval([0.2, 0.4], [5, 5]), "not rates"),
        (lambda: jb.litter_interval([0, 1], [0, 5]), "sizes must hold whole numbers from 1"),
        (lambda: jb.litter_interval([0, 1, 2], [5, 5]), "one number for every litter"),
        (lambda: jb.litter_interval([1], [5]), "at least 2 litters"),
        (lambda: jb.litter_interval([1, None], [5, 5]), "affected must be finite"),
        (lambda: jb.litter_interval([1, 2], [5, 5], method="bca"), "Did you mean 'bca"),
        (lambda: jb.interval(WEIL[::-1], "ratio", plan="litter"), "order is"),
        (lambda: jb.interval([1, 2, 3], "mean", plan="litter"), r"tuple \(affected, sizes\)"),
        (lambda: jb.random.litters(jax.random.key(0), 5, slope=0.5), "slope=0.5"),
        (lambda: jb.random.litters(jax.random.key(0), 5, correlation=1), "correlation"),
        (lambda: jb.random.litters(jax.random.key(0), 5, sizes=[0, 4]), "sizes"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_simulator_ties_risk_to_size_and_keeps_the_overall_rate():
    simulate = jax.jit(lambda *options: jb.random.litters(jax.random.key(1), 60_000, *options))
    for rate, correlation, slope in [(1 / 11, 2 / 13, 0.0), (0.3, 0.4, 0.03), (0.3, 0.0, -0.02)]:
        x, n = map(np.asarray, simulate(rate, correlation, slope))
        checks = [x - rate * n]
        for size in (5, 10, 15):
            mean = rate + slope * (size - 35 / 3)
            offsets = x[n == size] - size * mean
            variance = size * mean * (1 - mean) * (1 + (size - 1) * correlation)
            checks += [offsets, offsets**2 - variance, (n == size) - 1 / 3]
        assert max(abs(v.mean()) / scipy.stats.sem(v) for v in checks) < 5
    assert (simulate(0.3, 0.1, 0.5)[0] == -1).all()


def test_published_study_of_one_bootstrap_method(monkeypatch):
    """`jaxboot reproduce litters` runs the whole table, which takes too long to compile here."""
    rows = [row for row in table.published("litters") if (row["litters"], row["method"]) == (15, "bpc")]
    monkeypatch.setattr(table, "published", lambda _: rows)
    monkeypatch.setattr(table, "METHODS", ["bpc"])
    report = table.reproduce(table.Options(n_datasets=2000))
    assert report.agrees.tolist() == [True, True], str(report)
