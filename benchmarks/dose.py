"""A whole dose-response analysis against a loop of statsmodels fits, per fit.

Our time includes drawing the permutations and resamples, and finding the effective doses. The loop only fits.
"""

import functools
import warnings
from collections.abc import Iterator

import numpy as np
import scipy.optimize
import statsmodels.api as sm

import jaxboot as jb
from benchmarks.race import Race

B, LOOPED = 9999, 20
LINEAR = (1, 2, 3, 4, 5, 6, 7, 9)
DOSES, PATIENTS, RESPONDERS = jb.datasets.bowel_trial().values()

_links = sm.families.links
_MODELS = {
    1: (_links.Logit, lambda d: [d]),
    2: (_links.LogLog, lambda d: [d]),
    3: (_links.Logit, lambda d: [np.log1p(d)]),
    4: (_links.Log, lambda d: [d]),
    5: (_links.Identity, lambda d: [np.exp(np.exp(d / d.max()))]),
    6: (_links.Identity, lambda d: [d, d * d]),
    7: (_links.Logit, lambda d: [np.log1p(d), 1 / (d + 1)]),
    8: (_links.Identity, lambda d, beta: [d * np.exp(-d / beta)]),
    9: (_links.Logit, lambda d: [np.sqrt(d)]),
    10: (_links.Logit, lambda d, beta: [d / (beta + d)]),
}


def _ours(models: tuple[int, ...]) -> np.ndarray:
    return jb.dose_response(DOSES, PATIENTS, RESPONDERS, effect=0.15, models=models, n_resamples=B, key=0).statistics


def _penalised_deviance(number: int, y: np.ndarray) -> float:
    """β is profiled out by one bounded search, which may miss a second peak."""
    link, terms = _MODELS[number]
    counts, family = np.column_stack([y, PATIENTS - y]), sm.families.Binomial(link())

    def at(*log_beta: float) -> float:
        design = np.column_stack([np.ones_like(DOSES), *terms(DOSES, *np.exp(log_beta))])
        return sm.GLM(counts, design, family=family).fit().deviance + 2 * (design.shape[1] - 1 + len(log_beta))

    if number in LINEAR:
        return at()
    return scipy.optimize.minimize_scalar(at, bounds=np.log([0.05, 1200]), options={"xatol": 1e-3}).fun


def _loop(models: tuple[int, ...]) -> np.ndarray:
    """The data and a few permutations. The data's statistics are returned."""
    others = np.random.default_rng(0).multivariate_hypergeometric(PATIENTS, RESPONDERS.sum(), LOOPED - 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # statsmodels warns of the log and identity links
        found = [[_penalised_deviance(number, y) for number in models] for y in (RESPONDERS, *others)]
    counts, pooled = np.column_stack([RESPONDERS, PATIENTS - RESPONDERS]), np.ones_like(DOSES)
    return sm.GLM(counts, pooled, family=sm.families.Binomial()).fit().deviance - np.array(found[0])


def races() -> Iterator[Race]:
    agree = functools.partial(np.allclose, atol=1e-3)
    for name, models in (("the eight models without β", LINEAR), ("all ten models", tuple(_MODELS))):
        ours, theirs = functools.partial(_ours, models), functools.partial(_loop, models)
        yield Race(f"dose response, {name}", "statsmodels loop", ours, theirs, agree, 50, (1 + 2 * B) / LOOPED)
