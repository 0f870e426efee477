"""The modules that pickles of release 0.1.0 name, and where their classes and functions are now."""

import sys
from types import ModuleType

from jaxboot import _resamples
from jaxboot._host import hypotheses
from jaxboot._host.groups import result as grouped
from jaxboot._host.problems import dose
from jaxboot._host.python import fallback
from jaxboot._hypotheses import anova, inversion, permutation
from jaxboot._problems.counts import binomial, lattice, litters
from jaxboot._problems.dose import models, response
from jaxboot._problems.parametric import common_mean, correlation, largest_eigenvalue, poisson_mean, ratio_of_means
from jaxboot._runner import entry, old_pickles, result
from jaxboot._runner.checkpoint import folder, values
from jaxboot._studies import entry as core_entry
from jaxboot._studies import procedures
from jaxboot._studies.result import Cells

_FIELDS = old_pickles.Fields

_MOVED = {
    "_host.checkpoint": vars(folder),
    "_host.dose": vars(dose),
    "_host.fallback": vars(fallback),
    "_host.grouped": vars(grouped),
    "_host.ledger": {"Ledger": _FIELDS, "Account": _FIELDS, "Name": values.Name},
    "_host.studies": vars(entry),
    "_host.study": vars(result) | {"Study": old_pickles.HostStudy},
    "_host.testing": vars(hypotheses) | vars(entry),
    "_inference.anova": vars(anova),
    "_inference.inversion": vars(inversion),
    "_inference.permutation": vars(permutation),
    "_problems.binomial": vars(binomial),
    "_problems.common_mean": vars(common_mean),
    "_problems.correlation": vars(correlation),
    "_problems.dose_models": vars(models),
    "_problems.dose_response": vars(response),
    "_problems.largest_eigenvalue": vars(largest_eigenvalue),
    "_problems.lattice": vars(lattice),
    "_problems.litters": vars(litters),
    "_problems.poisson_mean": vars(poisson_mean),
    "_problems.ratio_of_means": vars(ratio_of_means),
    "_studies.evaluate": vars(core_entry)
    | {"Settings": _FIELDS, "IntervalProcedure": _FIELDS, "Unchanging": procedures.Verbatim},
    "_studies.power": {"power": core_entry.power, "Rejection": old_pickles.Rejection},
    "_studies.scoring": {"Coverage": old_pickles.Coverage, "Tally": _FIELDS},
    "_studies.study": {"Study": old_pickles.CoreStudy, "Cells": Cells},
    "random._draws": vars(_resamples),
}

for _name, _contents in _MOVED.items():
    _module = sys.modules[f"jaxboot.{_name}"] = ModuleType(f"jaxboot.{_name}")
    vars(_module).update({name: value for name, value in _contents.items() if not name.startswith("__")})
