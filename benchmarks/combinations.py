"""Every statistic under every plan, method and side: `python -m benchmarks.combinations`.

A combination must be refused with a reason. Or else its limits must be those of plain NumPy on the same resamples,
wherever this file has a formula, and its p-value must agree with its intervals. The tests run a sample of them.
"""

import argparse
import faulthandler
import itertools
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxboot as jb

N, KEY = 24, 5
_RNG = np.random.default_rng(0)
X = _RNG.gamma(3, size=N)
Y = 1 + X / 2 + _RNG.normal(size=N)
LABELS = np.arange(N) % 12
LEVELS = np.array([0.5, 0.8, 0.9, 0.95, 0.99])
SIDES = {"two-sided": "two-sided", "lower": "greater", "upper": "less"}  # with the alternative that each inverts


def _mean(x: np.ndarray, w: np.ndarray) -> np.ndarray:
    return (w * x).sum(-1) / w.sum(-1)


def _median(x: np.ndarray, w: np.ndarray) -> np.ndarray:
    if (w % 1).any():
        raise LookupError
    rows = [
        np.repeat(a, b)
        for a, b in zip(*np.broadcast_arrays(np.atleast_2d(x), np.atleast_2d(w).astype(int)), strict=True)
    ]
    return np.array([np.median(row) for row in rows]).reshape(np.broadcast_shapes(x.shape, w.shape)[:-1])


def _line(x: np.ndarray, y: np.ndarray, w: np.ndarray) -> np.ndarray:
    slope = (_mean(x * y, w) - _mean(x, w) * _mean(y, w)) / (_mean(x * x, w) - _mean(x, w) ** 2)
    return np.stack([_mean(y, w) - slope * _mean(x, w), slope], axis=-1)


class Case(NamedTuple):
    """A statistic for jaxboot, and the same in NumPy, which takes the columns and weights along their last axis."""

    data: tuple[np.ndarray, ...]
    statistic: object
    plain: Callable[..., np.ndarray]


STATISTICS = {
    "mean": Case((X,), "mean", _mean),
    "median": Case((X,), "median", _median),
    "ols": Case((X, Y), "ols", _line),
    "function": Case((X,), lambda x: jnp.log1p(x * x).mean(), lambda x, w: _mean(np.log1p(x * x), w)),
    "weighted": Case(
        (X, Y), jb.stats.Weighted(lambda x, y, w: (w @ y) / (w @ x)), lambda x, y, w: _mean(y, w) / _mean(x, w)
    ),
}
PLANS = {
    "rows": jb.plans.Paired(),
    "stratified": jb.plans.Stratified(LABELS % 2),
    "cluster": jb.plans.Cluster(LABELS),
    "within": jb.plans.Cluster(LABELS, within=True),
    "poisson": jb.plans.Poisson(),
    "bayesian": jb.plans.Bayesian(),
    "block": jb.plans.Block(3),
    "subsample": jb.plans.Subsample(8, replace=False),
    "smoothed": jb.plans.Smoothed(),
    "wild": jb.plans.Wild(),
    "residual": jb.plans.Residual(),
    "parametric": jb.plans.Parametric(jnp.mean, lambda key, mean: mean * jb.random.gamma(key, 3.0, N) / 3),
}
METHODS = sorted(kind.name for kind in map(vars(jb.methods).get, jb.methods.__all__) if getattr(kind, "name", ""))
# Tried first, to save tracing.
_OFTEN_REFUSED = ("order_statistics", "cosine", "wilson", "woodruff", "abc", "bca", "hinkley_wei", "jackknife")


def pairs() -> list[tuple[str, str]]:
    """The parametric plan here simulates one column."""
    return [
        (s, p) for s, p in itertools.product(STATISTICS, PLANS) if p != "parametric" or len(STATISTICS[s].data) == 1
    ]


class Reference:
    """The textbook limits, from the resamples that jaxboot reports."""

    def __init__(self, case: Case, plan: str, count: int) -> None:
        self.case, self.plan, self.t = case, plan, np.atleast_1d(case.plain(*case.data, np.ones(N)))
        with jax.enable_x64(True):
            anything = jb.stats.Weighted(lambda *columns: columns[-1].sum())
            fit = jb.core.bootstrap(_given(case), anything, plan=PLANS[plan], n_resamples=2, key=jax.random.key(KEY))
            drawn = [np.asarray(part) for part in jax.tree.leaves(jax.vmap(fit.resample)(jnp.arange(count)))]
        reweights = plan in ("cluster", "within", "poisson", "bayesian")
        self.resamples = (*case.data, drawn[0]) if reweights else (*drawn, np.ones(drawn[0].shape))
        draws = case.plain(*self.resamples).reshape(count, -1)
        self.draws = self.t + (draws - self.t) * (0.5**0.5 if plan == "subsample" else 1)

    def _left_out(self) -> np.ndarray:
        if self.plan not in ("rows", "cluster", "within", "wild", "residual"):
            raise LookupError
        units = LABELS if self.plan in ("cluster", "within") else np.arange(N)
        return self.case.plain(*self.case.data, 1.0 * (units != np.unique(units)[:, None])).reshape(units.max() + 1, -1)

    def limit(self, method: str, p: float) -> np.ndarray:
        """The limit that exceeds the truth with probability p. `LookupError` says that there is no formula here."""
        t, draws, z = self.t, self.draws, stats.norm.ppf(p)
        if method in ("percentile", "basic"):
            return _quantile(draws, p) if method == "percentile" else 2 * t - _quantile(draws, 1 - p)
        if method == "normal":
            return t + z * draws.std(0, ddof=1)
        if method == "t" and self.plan in ("rows", "cluster", "within"):
            return t + stats.t.ppf(p, len(self._left_out()) - 1) * draws.std(0, ddof=1)
        if method in ("bc", "bca"):
            z0, a = stats.norm.ppf(((draws < t - 1e-12).mean(0) + (draws <= t + 1e-12).mean(0)) / 2), 0
            if method == "bca":
                u = self._left_out().mean(0) - self._left_out()
                a = (u**3).sum(0) / (6 * (u**2).sum(0) ** 1.5)
            return _quantile(draws, stats.norm.cdf(z0 + (z0 + z) / (1 - a * (z0 + z))))
        if method == "jackknife" and self.plan in ("rows", "cluster", "within"):
            values = self._left_out()
            n = len(values)
            return n * t - (n - 1) * values.mean(0) + stats.t.ppf(p, n - 1) * np.sqrt((n - 1) * values.var(0))
        if method == "studentized" and self.plan == "rows" and self.case.statistic == "mean":
            pivots = (draws - t) / stats.sem(self.resamples[0], axis=1)[:, None]
            return t - stats.sem(X) * _quantile(pivots, 1 - p)
        raise LookupError


def _quantile(draws: np.ndarray, p: np.ndarray | float) -> np.ndarray:
    return np.array(
        [np.quantile(d, q, method="weibull") for d, q in zip(draws.T, np.broadcast_to(p, draws.shape[1]), strict=True)]
    )


def _given(case: Case) -> object:
    return case.data if len(case.data) > 1 else case.data[0]


def _check(ci: jb.Interval, p: np.ndarray, null: np.ndarray, method: str, reference: Reference | None) -> str:
    low, high = (np.reshape(limit, (len(LEVELS), -1)) for limit in ci)
    if np.isnan([low, high]).any() or (low > high).any():
        return "flagged" if np.any(ci.status) else f"WRONG: no interval and no flag: {low}, {high}"
    errors = 1 - LEVELS[:, None]
    excluded = (null < low) | (null > high)
    # The shortest windows of two levels need not be nested, so one may hold a value that a wider one excluded.
    missed = ~excluded & (p < errors - 1e-9) & (method != "shortest" or ci.side != "two-sided")
    if missed.any() or (excluded & (p > errors + 1e-9)).any():
        return f"WRONG: p = {p}, but {null} lies outside at the levels {excluded.T}"
    if reference is None:
        return "consistent"
    try:
        tails = 1 - LEVELS if ci.side != "two-sided" else (1 - LEVELS) / 2
        lows, highs = (np.array([reference.limit(method, q) for q in ps]) for ps in (tails, 1 - tails))
    except LookupError:
        return "consistent"
    expected = [np.where(ci.side == "upper", -np.inf, lows), np.where(ci.side == "lower", np.inf, highs)]
    return "equal" if np.allclose([low, high], expected, rtol=1e-7) else f"WRONG: {low, high}, expected {expected}"


def verdicts(
    statistic: str, plan: str, methods: Sequence[str], sides: Sequence[str], n_resamples: int = 9999
) -> Iterator[tuple[str, str, str]]:
    """The method, the side and the outcome: "refused", "flagged", "consistent", "equal", or what is WRONG."""
    case = STATISTICS[statistic]
    arguments, options = (_given(case), case.statistic), {"plan": PLANS[plan], "n_resamples": n_resamples, "key": KEY}
    null = 0.85 * np.atleast_1d(case.plain(*case.data, np.ones(N)))
    accepted = sorted(methods, key=lambda method: method not in _OFTEN_REFUSED)
    try:
        reference = Reference(case, plan, n_resamples)
    except (LookupError, ValueError):  # a median of fractional weights, or a plan that refuses these data
        reference = None
    for side in sides:
        found = None
        while accepted and found is None:
            try:
                found = jb.interval(*arguments, method=accepted, level=LEVELS, side=side, **options)
            except ValueError as error:
                notes = "".join(getattr(error, "__notes__", ()))
                refused = [method for method in accepted if repr(method) in notes] or accepted
                verdict = "refused" if re.search("plan|method|statistic", str(error)) else f"WRONG: {error}"
                yield from ((method, each, verdict) for method in refused for each in sides)
                accepted = [method for method in accepted if method not in refused]
        if found is None:
            return
        value = null if side != "upper" else null / 0.85**2
        tests = jb.bootstrap_test(*arguments, method=accepted, null=value.squeeze(), alternative=SIDES[side], **options)
        for method in accepted:
            yield method, side, _check(found[method], np.ravel(tests[method].p_value), value, method, reference)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.combinations")
    for name, choices in {"statistic": STATISTICS, "plan": PLANS, "method": METHODS, "side": SIDES}.items():
        parser.add_argument(f"--{name}", nargs="+", choices=list(choices), default=list(choices))
    parser.add_argument("--seconds", type=float, default=1800, help="the limit for one statistic under one plan")
    parser.add_argument("--turn", type=int, choices=range(3), help="a third of the work: one side for each pair")
    asked, wrong = parser.parse_args(), 0
    warnings.simplefilter("ignore", jb.BootstrapWarning)
    for number, (statistic, plan) in enumerate(pairs()):
        sides = asked.side if asked.turn is None else [list(SIDES)[(number + number // len(PLANS) + asked.turn) % 3]]
        if statistic in asked.statistic and plan in asked.plan:
            faulthandler.dump_traceback_later(asked.seconds, exit=True)
            for method, side, verdict in verdicts(statistic, plan, asked.method, sides):
                print(statistic, plan, method, side, verdict, flush=True)
                wrong += verdict.startswith("WRONG")
    print(f"{wrong} wrong")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
