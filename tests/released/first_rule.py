"""What `auto` gave in release 0.1.0 (commit 8815095) for designs where it now chooses otherwise.

That release wrote `auto/` and `auto.json` for `python first_rule.py FOLDER`. Never regenerate them with later code.
"""

import json
import pathlib
import sys

import numpy as np

import jaxboot as jb

X = jb.datasets.manly()
Y = 1 + 0.5 * X + np.sin(np.arange(20.0))
CLUSTERS = jb.plans.Cluster(np.arange(20) % 10)
CASES = {
    "two means": ((X, Y[:9]), "mean_difference", None),
    "wild": ((X, Y), "ols", "wild"),
    "clusters": (X, "mean", CLUSTERS),
    "series": (X, "mean", jb.plans.Block(3)),
}


def limits(name, method):
    data, statistic, plan = CASES[name]
    return np.ravel(list(jb.interval(data, statistic, plan=plan, method=method, n_resamples=199, key=7))).tolist()


def study(method, **options):
    options |= {"plan": CLUSTERS, "methods": [method], "n_resamples": 199, "key": 7}
    return jb.coverage(lambda key: jb.random.normal(key, (20,)), "median", truth=0.0, **options)


if __name__ == "__main__":
    folder = pathlib.Path(sys.argv[1])
    study("auto", n_datasets=100, checkpoint=folder / "auto")
    longer = study("auto", n_datasets=200).table
    record = {name: longer[name].tolist() for name in ("method", "coverage", "mean_width")}
    record = {"longer": record, "limits": {name: limits(name, "auto") for name in CASES}}
    (folder / "auto.json").write_text(json.dumps(record) + "\n")
