"""Klingenberg's analysis of the bowel trial with eight models, as Chernick (2008, Table 3.3) prints it."""

import numpy as np

from jaxboot._base.table import Table
from jaxboot._base.types import AnyArray
from jaxboot._cli.reproduce.report import Options, Report, agree, published
from jaxboot._host.problems.dose import dose_response
from jaxboot.datasets import bowel_trial

_REFERENCE_DRAWS = 10_000  # taken as the size of the recomputation, whose own error is not recorded
_DOSE_STEP = 0.1  # the printed doses are not all rounded the same way
_CRITICAL_SPREAD = 9.0  # √(0.05·0.95) over the density of max T at its 95% point, which is about 0.05/2


def reproduce(options: Options) -> Report:
    """`options.n_datasets` sets the number of permutations, and of resamples."""
    rows, count = published("dose_response"), options.n_datasets or 19_999
    printed = {name: [row[name] for row in rows] for name in rows[0]}
    trial = bowel_trial().values()
    result = dose_response(*trial, effect=0.15, models=printed["model"], n_resamples=count, key=options.key)
    reference = np.array(printed["recomputed_p"])
    spread = np.sqrt(reference * (1 - reference))
    ratio = np.sqrt(count / _REFERENCE_DRAWS)
    limits, errors = np.array([*result.med]), np.array(result.med.mc_error)
    agrees = [
        np.isclose(result.statistics, printed["statistic"], rtol=0, atol=0.005),
        np.isclose(result.meds, printed["med"], rtol=0, atol=_DOSE_STEP, equal_nan=True),
        np.isclose(result.weights, printed["weight"], rtol=0, atol=0.005),
        agree(result.adjusted_p_values, spread / count**0.5, reference, spread / _REFERENCE_DRAWS**0.5, 5e-4),
        [abs(float(result.med.estimate) - 1.4) <= 0.05],
        agree(limits, errors, [0.41, 10.7], ratio * errors, _DOSE_STEP),
        agree(
            np.ravel(result.critical_value),
            _CRITICAL_SPREAD / count**0.5,
            3.90,
            _CRITICAL_SPREAD / _REFERENCE_DRAWS**0.5,
        ),
    ]

    def shown(values: AnyArray | list[float], digits: int) -> list[str]:
        return ["none" if np.isnan(value) else f"{value:.{digits}f}" for value in values]

    models = {
        "model": result.models,
        "T": shown(result.statistics, 2),
        "T printed": shown(printed["statistic"], 2),
        "MED": shown(result.meds, 2),
        "MED printed": shown(printed["med"], 1),
        "weight": shown(result.weights, 2),
        "weight printed": shown(printed["weight"], 2),
        "adjusted p": shown(result.adjusted_p_values, 4),
        "p printed": printed["adjusted_p"],
        "p recomputed": printed["recomputed_p"],
    }
    summary = {
        "figure": ["averaged MED", "lower 95% limit", "upper 95% limit", "critical value at 5%"],
        "ours": shown([result.med.estimate, *limits, result.critical_value], 2),
        "printed": ["1.4", "0.4", "12.0*", "2.40*"],
        "recomputed": ["1.4", "0.41", "10.7", "3.90"],
    }
    notes = [
        "* did not reproduce, here or in an independent recomputation. The critical value is printed with no level.",
        f"{result.proof_share:.1%} of the resamples show proof of concept.",
        "The trial's counts have not been compared with the article itself.",
    ]
    title = f"Dose response in the bowel trial (Chernick 2008, Table 3.3), {count:,} permutations and resamples"
    return Report([Table(models, title), Table(summary, notes=notes)], np.concatenate(agrees))
