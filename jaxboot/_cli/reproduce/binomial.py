"""Hall's table of when the bootstrap's 95% lower bound for a proportion covers as well as any bound can."""

import numpy as np

from jaxboot._base.table import Table
from jaxboot._cli.reproduce.report import Options, Report, published
from jaxboot._host.face import numpy_face
from jaxboot._host.problems.counts import binomial_coverage
from jaxboot._numerics.distributions import binomial_cdf

_LEVEL = 0.95
_RATES = np.arange(1, 20) / 20  # the table has a letter for each, Y or N


def reproduce(options: Options) -> Report:
    """Both bootstrap bounds, for 10 and 20 trials. The sums are exact, so the options change nothing."""
    rows = published("binomial")
    tables, agrees, as_printed = [], [], []
    for trials in sorted({int(row["trials"]) for row in rows}):
        by_method = {row["method"]: row for row in rows if row["trials"] == trials}
        found = binomial_coverage(_RATES, trials, method=list(by_method), level=_LEVEL, side="lower", boundary="point")
        with numpy_face("reproduce"):
            attainable = np.asarray(binomial_cdf(np.arange(trials + 1)[None], trials, _RATES[:, None]))
        best = attainable[np.arange(_RATES.size), np.abs(attainable - _LEVEL).argmin(axis=1)]
        columns = {"p": [f"{p:.2f}" for p in _RATES], "best": [f"{value:.4f}" for value in best]}
        for name, row in by_method.items():
            optimal = np.abs(found[name] - best) < 1e-9
            printed, recomputed = (np.array(list(row[source])) == "Y" for source in ("printed", "recomputed"))
            columns[name] = [f"{value:.4f}" for value in found[name]]
            columns[f"{name} is best (printed)"] = [f"{_word(a)} ({_word(b)})" for a, b in np.c_[optimal, printed]]
            agrees.append(optimal == recomputed)
            as_printed.append(optimal == printed)
        tables.append(Table(columns, f"Hall: exact coverage of the 95% lower bound after {trials} trials"))
    tables[-1].notes = (
        "'best' is the coverage nearest to 0.95 that any bound rising with the count can have.",
        "As in the paper, the bound at 0 or n successes is the estimate itself (boundary='point').",
        f"{np.sum(as_printed)} of {np.size(as_printed)} verdicts are as printed. The reference is an independent "
        "computation with SciPy, which differs from the print for the smoothed bound at 20 trials and p = 0.9.",
    )
    return Report(tables, np.concatenate(agrees))


def _word(optimal: bool) -> str:
    return "yes" if optimal else "no"
