"""Studies that release 0.1.0 pickled, which turn into today's as they load."""

import types

import numpy as np

from jaxboot._runner.checkpoint import version1
from jaxboot._runner.checkpoint.values import Document
from jaxboot._runner.result import Study
from jaxboot._studies import result as core
from jaxboot._studies.procedures import IntervalProcedure
from jaxboot._studies.settings import Settings


class Fields(types.SimpleNamespace):
    """The fields of an object whose class is gone."""


class Coverage(Fields):
    events = ("coverage", "miss_low", "miss_high", "failed", "unbounded", "flagged")


class Rejection(Fields):
    events = ("rejection_rate", "failed", "flagged")


class HostStudy:
    def __setstate__(self, fields: Document) -> None:
        ledger, old = fields["_ledger"], fields["_settings"]
        cells = []
        for account in ledger.accounts:
            marks = [_mark(tally) for tally in account.marks.values()]
            cells.append({"rows": []} | (marks[0] if marks else {}) | vars(account) | {"marks": marks, "cell": {}})
        state = version1.read({"settings": ledger.settings, "cells": cells})
        for work, account in zip(state.cells, ledger.accounts, strict=True):
            work.cell = account.cell
        _become(self, Study._of(state, fields["key"], old and _settings(old)))


class CoreStudy:
    def __setstate__(self, fields: Document) -> None:
        totals = [version1.totals_of(_mark(tally), fields["_scorer"].events) for tally in fields["_tallies"]]
        _become(self, core.Study(fields["key"], fields["_cells"], totals))


def _become(old: object, new: object) -> None:
    vars(old).update(vars(new))
    old.__class__ = type(new)


def _mark(tally: Fields) -> Document:
    return vars(tally) | {"rows": tally.labels, "n_datasets": int(tally.n_datasets)}


def _settings(old: Fields) -> Settings:
    procedure, tests_only = old.procedure, isinstance(old.scorer, Rejection)
    if isinstance(procedure, Fields):
        options = procedure.methods, procedure.level, procedure.side, procedure.plan, procedure.n_resamples
        procedure = IntervalProcedure((("", procedure.statistic),), *options)
    truth, alpha, family = (None, old.scorer.alpha, old.truth) if tests_only else (old.truth, np.array(0.05), True)
    design = old.simulate, procedure, old.cells, old.n_datasets, old.batch_size
    return Settings(*design, shared=False, truth=truth, null=None, alpha=alpha, family=family, tests_only=tests_only)
