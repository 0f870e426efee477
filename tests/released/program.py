"""A broad program written against release 0.1.0 (commit 8815095), using only public names.

The files beside it are what that release wrote for `python program.py FOLDER`. Never regenerate them with later code.
"""

import inspect
import json
import pathlib
import pickle
import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxboot as jb

X = jb.datasets.manly()
Y = 1 + 0.5 * X + np.sin(np.arange(20.0))
LABELS = np.arange(20) % 10
SMALL = {"n_resamples": 199, "key": 7}
METHODS = ["normal", "t", "basic", "percentile", "bc", "bca", "studentized", "symmetric", "shortest", "jackknife"]
PLANS = {
    "iid": "iid",
    "bayesian": "bayesian",
    "poisson": "poisson",
    "stratified": jb.plans.Stratified(LABELS % 2),
    "cluster": jb.plans.Cluster(LABELS),
    "cluster within": jb.plans.Cluster(LABELS, within=True),
    "stationary": jb.plans.Block(3),
    "circular": jb.plans.Block(3, kind="circular"),
    "moving": jb.plans.Block(3, kind="moving"),
    "subsample": jb.plans.Subsample(6),
    "distinct": jb.plans.Subsample(6, replace=False),
    "smoothed": "smoothed",
    "parametric": jb.plans.Parametric(lambda x: x.mean(), lambda key, m: m * jb.random.exponential(key, (20,))),
}


def in_python(x):
    return float(np.sort(x)[3:].mean())


def simulate(key, n):
    return jb.random.exponential(key, (n,))


def two_samples(key, n):
    x = jb.random.normal(key, (n + 30,))
    return 5 * x[:n], x[n:]


def sign_flips(x, key):
    return jb.core.permutation_test(x - 1, "mean", paired=True, n_resamples=99, key=key)


def limits(found):
    return {name: limits(ci) for name, ci in found.items()} if isinstance(found, dict) else [found.low, found.high]


def samplers():
    key, r = jax.random.key(7), jb.random
    with jax.enable_x64(True):
        draws = r.normal(key, 3), r.gamma(key, 2.5, 3), r.binomial(key, 40, 0.3, 3), r.poisson(key, 6.0, 3)
        return [*draws, r.indices(key, 1000, 3), jax.random.key_data(r.split(key))]


def ready_made():
    return [
        limits(jb.binomial_interval(3, 10)),
        limits(jb.litter_interval([0, 2, 7, 1, 3], [5, 8, 9, 7, 6], method="bpc", **SMALL)),
        limits(jb.poisson_mean_interval(40, 10, **SMALL)),
        limits(jb.typical_value_interval(X, **SMALL)),
    ]


CALLS = {
    "methods": lambda: limits(jb.interval(X, "mean", method=[*METHODS, "abc", "hinkley_wei", "auto"], **SMALL)),
    "double": lambda: limits(jb.interval(X, "std", method=jb.methods.Double(n_inner=99), level=0.8, **SMALL)),
    "quantiles": lambda: limits(jb.interval(X, "median", method=["percentile", "auto"], side="lower", key=7)),
    "function": lambda: limits(jb.interval(X, lambda x: {"a": x.std(), "b": jnp.log(x).mean()}, **SMALL)),
    "python": lambda: limits(jb.interval(X, in_python, method="basic", **SMALL)),
    "frame": lambda: limits(jb.interval(pd.DataFrame({"x": X, "y": Y}), lambda d: d.x.std() / d.y.mean(), **SMALL)),
    "two samples": lambda: limits(jb.interval((X, Y[:13]), "mean_difference", level=[0.8, 0.9], **SMALL)),
    "groups": lambda: limits(jb.interval(X, "mean", by=LABELS % 2, method="percentile", **SMALL)),
    "wild": lambda: jb.bootstrap((X, Y), "ols", plan="wild", **SMALL).replicates[:4],
    "residual": lambda: jb.bootstrap((X, Y), "ols", plan="residual", **SMALL).replicates[:4],
    "jackknife": lambda: jb.jackknife((X, Y), "correlation").values,
    "core": lambda: jax.jit(lambda k: limits(jb.core.interval(X, "mean", n_resamples=199, key=k)))(jax.random.key(7)),
    "scipy": lambda: jb.compat.bootstrap((X,), np.mean, n_resamples=199, rng=7).confidence_interval,
    "test": lambda: jb.bootstrap_test(X, "mean", null=0.7, **SMALL).p_value,
    "permutation": lambda: jb.permutation_test((X, Y), "mean_difference", **SMALL).p_value,
    "anova": lambda: jb.anova_test((X, Y, X[:9] + 0.3), **SMALL).p_value,
    "samplers": samplers,
    "ready-made": ready_made,
} | {f"plan {n}": lambda p=p: jb.bootstrap(X, "mean", plan=p, **SMALL).replicates[:6] for n, p in PLANS.items()}

STUDIES = {
    "coverage": lambda **options: jb.coverage(
        simulate, "mean", truth=1.0, methods=["percentile", "bca"], grid={"n": [8]}, **SMALL, **options
    ),
    "power": lambda **options: jb.power(simulate, sign_flips, alpha=[0.05, 0.2], grid={"n": [12]}, key=7, **options),
    "pooled t": lambda **options: jb.coverage(
        two_samples, "mean_difference", truth=0.0, methods=["t"], grid={"n": [5]}, **SMALL, **options
    ),
}


def results():
    """One of each kind of result that a user might have pickled."""
    key = jax.random.key(7)
    return {
        "interval": jb.interval(X, "mean", **SMALL),
        "intervals": jb.interval(X, "mean", method=["basic", "bca"], **SMALL),
        "bootstrap": jb.bootstrap(X, "mean", **SMALL),
        "clustered": jb.bootstrap((X, Y), "ols", plan=PLANS["cluster"], **SMALL),
        "framed": jb.bootstrap(pd.Series(X), in_python, **SMALL),
        "jackknife": jb.jackknife(X, "median"),
        "groups": jb.interval(X, "mean", by=LABELS % 2, method=["basic", "bca"], **SMALL),
        "test": jb.permutation_test((X, Y), "mean_difference", **SMALL),
        "tests": jb.bootstrap_test(X, "mean", method=["basic", "bca"], **SMALL),
        "scipy": jb.compat.bootstrap((X,), np.mean, n_resamples=19, method="basic", rng=7),
        "dose": jb.dose_response([0, 1, 2], 40, [8, 15, 30], effect=0.2, models=1, n_resamples=99, key=7),
        "prediction": jb.prediction_error(lambda x, y: y.mean(), lambda m, x: m + 0 * x, X, Y, **SMALL),
        "study": STUDIES["coverage"](n_datasets=300),
        "power": STUDIES["power"](n_datasets=300),
        "core bootstrap": jb.core.bootstrap(X, "mean", n_resamples=99, key=key),
        "core study": jb.core.coverage(simulate, "mean", truth=1.0, grid={"n": [8]}, n_datasets=99, key=key),
        "options": [jb.methods.Auto(), jb.methods.Double(), jb.plans.Wild(), jb.stats.quantile(0.9), jb.Status(6)],
    }


def interface():
    """Every public name, with its arguments and their plain defaults, or its members."""

    def spelled(parameter):
        plain = isinstance(parameter.default, bool | int | float | str | tuple | None)
        return [parameter.name, parameter.kind.name, repr(parameter.default) if plain else ""]

    found = {}
    for module in [jb, *(v for name in jb.__all__ if inspect.ismodule(v := getattr(jb, name)))]:
        for name in module.__all__:
            value, entry = getattr(module, name), {"members": [], "arguments": []}
            if inspect.isclass(value):
                own = [base for base in value.__mro__ if base.__module__.startswith("jaxboot")]
                entry["members"] = sorted({member for base in own for member in vars(base) if member[0] != "_"})
            if inspect.isfunction(value) or hasattr(value, "__dataclass_fields__"):
                entry["arguments"] = [spelled(p) for p in inspect.signature(value).parameters.values()]
            found[f"{module.__name__}.{name}"] = entry
    return found


def numbers(value):
    return np.concatenate([np.ravel(leaf).astype(float) for leaf in jax.tree.leaves(value)]).tolist()


def columns(study):
    return {name: np.asarray(column).tolist() for name, column in study.table.items()}


def write(folder):
    warnings.simplefilter("ignore")
    stored = results()
    record = {
        "interface": interface(),
        "flags": {bit.name: bit.value for bit in jb.Status},
        "values": {name: numbers(call()) for name, call in CALLS.items()},
        "saved": {
            n: columns(run(n_datasets=300, checkpoint=folder / n.replace(" ", "_"))) for n, run in STUDIES.items()
        },
        "longer": {name: columns(run(n_datasets=700)) for name, run in STUDIES.items()},
    }
    (folder / "record.json").write_text(json.dumps(record) + "\n")
    (folder / "results.pickle").write_bytes(pickle.dumps(stored))


if __name__ == "__main__":
    from released.program import write as write_as_imported  # pickles then name this module, and not __main__

    write_as_imported(pathlib.Path(sys.argv[1]))
