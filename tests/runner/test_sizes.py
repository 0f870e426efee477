"""Cells of several sizes share a program, and get the results that each would get alone."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxboot as jb
from jaxboot._host.face import as_key, numpy_face
from jaxboot._runner import sizes

SLOW = pytest.mark.slow
NS = [5, 33, 70]  # in three classes of the index stream


def skewed(key, n):
    return jnp.exp(jb.random.normal(key, (n,)))


def coins(key, n):
    return jb.random.uniform(key, (n,)) < 0.3


def tenths(key, n):
    """Limits often fall on their mean, 0, but for rounding."""
    return jnp.round(3 * jb.random.normal(key, (n,))) / 10


def sometimes_missing(key, n):
    return jnp.log(jb.random.normal(key, (n,)) + 2.5)


def two_samples(key, n):
    x = skewed(key, n + 9)
    return x[:n], x[n:]


def line(key, n):
    x, noise = jb.random.normal(key, (2, n))
    return x, x + noise


def rooms(study):
    with numpy_face("coverage"):
        found = sizes.Sizes(study._settings, as_key(0))
        experiments = map(study._settings.experiment, study._settings.cells)
        return [padded and padded.longest for padded in map(found.padded, experiments)]


def assert_same(longer, other):
    for name, column in (other.table | other.flags).items():
        if column.dtype.kind == "f":
            found = (longer.table | longer.flags)[name][: len(column)]
            np.testing.assert_allclose(found, column, rtol=1e-9, atol=1e-12, err_msg=name)
    assert longer.failures[: len(other.failures)] == other.failures


@pytest.mark.parametrize(
    ("simulate", "statistic", "truth", "options"),
    [
        (tenths, "mean", 0.0, {"methods": "percentile"}),
        pytest.param(tenths, jb.stats.trimmed_mean(), 0.0, {"methods": "bca"}, marks=SLOW),
        pytest.param(sometimes_missing, "mean", 0.8, {"methods": ["bca", "studentized"], "shared": True}, marks=SLOW),
        pytest.param(skewed, {"median": "median", "sd": "std"}, 1.0, {"methods": "basic"}, marks=SLOW),
        pytest.param(two_samples, "mean_difference", 0.0, {"methods": jb.methods.Double(n_inner=19)}, marks=SLOW),
        pytest.param(line, "ols", np.array([0.0, 1.0]), {"methods": "percentile"}, marks=SLOW),
    ],
)
def test_padded_cells_have_the_results_of_their_own_programs(simulate, statistic, truth, options):
    def run(ns):
        grid = {"n": ns}
        return jb.coverage(
            simulate, statistic, truth=truth, grid=grid, n_datasets=600, n_resamples=99, key=0, **options
        )

    together, alone = run(NS), run(NS[:2])
    assert rooms(together) == [128] * 3 and rooms(alone) == [None] * 2
    assert_same(together, alone)
    np.testing.assert_allclose(together.records(3, n=33)["low"], alone.records(3, n=33)["low"], rtol=1e-9)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"grid": {"n": [8, 16, 30, 10**5]}}, [32, 32, 32, None]),
        ({"grid": {"n": [8, 16]}}, [None] * 2),
        ({"n_datasets": 10**8}, [None] * 3),
        ({"statistic": "median", "shared": True}, [None] * 3),
        ({"statistic": lambda x: x.mean()}, [None] * 3),
        ({"plan": "bayesian"}, [None] * 3),
        ({"methods": "auto"}, [None] * 3),  # its choice may change at 64 rows
    ],
)
def test_which_cells_are_padded(options, expected, monkeypatch):
    monkeypatch.setattr("jaxboot._runner.entry.run", lambda name, settings, *_: type("", (), {"_settings": settings}))
    defaults = {"statistic": "mean", "methods": "percentile", "grid": {"n": NS}, "truth": 1.0}
    assert rooms(jb.coverage(skewed, **defaults | options)) == expected


def test_a_faulty_cell_is_reported_as_it_is_alone():
    with pytest.raises(ValueError, match="at least 2 rows"):
        jb.coverage(
            coins, "mean", truth=0.3, methods="percentile", grid={"n": [1, *NS]}, n_datasets=600, n_resamples=99
        )


@SLOW
def test_a_checkpoint_goes_on_when_its_cells_come_to_share_a_program(tmp_path):
    def run(ns, count, **options):
        options |= {"methods": "percentile", "n_resamples": 99, "key": 0}
        return jb.coverage(coins, "mean", truth=0.3, grid={"n": ns}, n_datasets=count, **options)

    run(NS[:1], 300, checkpoint=tmp_path)
    assert_same(run(NS, 600, checkpoint=tmp_path), run(NS, 600))
