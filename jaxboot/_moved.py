"""The modules that pickles of release 0.1.0 name, and where their classes and functions are now."""

import importlib.abc
import pkgutil
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each old module, and those that hold its contents.
_MOVED = {
    "_host.checkpoint": ["_runner.checkpoint.folder"],
    "_host.dose": ["_host.problems.dose"],
    "_host.fallback": ["_host.python.fallback"],
    "_host.grouped": ["_host.groups.result"],
    "_host.ledger": ["_runner.checkpoint.values"],
    "_host.studies": ["_runner.entry"],
    "_host.study": ["_runner.result"],
    "_host.testing": ["_host.hypotheses", "_runner.entry"],
    "_inference.anova": ["_hypotheses.anova"],
    "_inference.inversion": ["_hypotheses.inversion"],
    "_inference.permutation": ["_hypotheses.permutation"],
    "_problems.binomial": ["_problems.counts.binomial"],
    "_problems.common_mean": ["_problems.parametric.common_mean"],
    "_problems.correlation": ["_problems.parametric.correlation"],
    "_problems.dose_models": ["_problems.dose.models"],
    "_problems.dose_response": ["_problems.dose.response"],
    "_problems.largest_eigenvalue": ["_problems.parametric.largest_eigenvalue"],
    "_problems.lattice": ["_problems.counts.lattice"],
    "_problems.litters": ["_problems.counts.litters"],
    "_problems.poisson_mean": ["_problems.parametric.poisson_mean"],
    "_problems.ratio_of_means": ["_problems.parametric.ratio_of_means"],
    "_studies.evaluate": ["_studies.entry"],
    "_studies.power": ["_studies.entry"],
    "_studies.scoring": [],
    "_studies.study": ["_studies.result"],
    "random._draws": ["_resamples"],
}
_FIELDS = "_runner.old_pickles:Fields"
# Its classes that something else stands for.
_REPLACED = {
    "_host.ledger": {"Ledger": _FIELDS, "Account": _FIELDS},
    "_host.study": {"Study": "_runner.old_pickles:HostStudy"},
    "_studies.evaluate": {
        "Settings": _FIELDS,
        "IntervalProcedure": _FIELDS,
        "Unchanging": "_studies.procedures:Verbatim",
    },
    "_studies.power": {"Rejection": "_runner.old_pickles:Rejection"},
    "_studies.scoring": {"Coverage": "_runner.old_pickles:Coverage", "Tally": _FIELDS},
    "_studies.study": {"Study": "_runner.old_pickles:CoreStudy"},
}


class _Finder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Makes an old module when a pickle asks for it."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        return ModuleSpec(name, self) if package == "jaxboot" and rest in _MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.removeprefix("jaxboot.")
        for new in _MOVED[old]:
            contents = vars(importlib.import_module(f"jaxboot.{new}"))
            vars(module).update({name: value for name, value in contents.items() if not name.startswith("__")})
        for name, path in _REPLACED.get(old, {}).items():
            setattr(module, name, pkgutil.resolve_name(f"jaxboot.{path}"))


sys.meta_path.append(_Finder())
