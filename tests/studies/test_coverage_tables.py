"""The table of a study against plain loops over its data sets."""

import jax
import jax.numpy as jnp
import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxboot as jb

FIGURES = ("coverage", "miss_low", "miss_high", "failed", "unbounded", "flagged", "mean_width", "width_sd")


def by_hand(intervals, truth):
    """The figures of one method, by level and then by component."""
    low, high, status = (np.array([getattr(ci, name) for ci in intervals]) for name in ("low", "high", "status"))
    failed = np.isnan(low) | np.isnan(high)
    unbounded = ~failed & (np.isinf(low) | np.isinf(high))
    events = (low <= truth) & (truth <= high), ~failed & (truth < low), ~failed & (truth > high), failed, unbounded
    widths = np.where(failed | unbounded, np.nan, high - low)
    figures = [
        *(event.mean(axis=0) for event in (*events, status != 0)),
        np.nanmean(widths, 0),
        np.nanstd(widths, 0, ddof=1),
    ]
    return np.array([figure.ravel() for figure in figures])


def figures(study, rows=slice(None)):
    return np.array([study.table[name][rows] for name in FIGURES])


def two_columns(key, shift):
    return jax.random.exponential(key, (8, 2)) + jnp.array([0, shift])


OPTIONS = {"truth": lambda shift: [1, 1 + shift], "level": [0.5, 0.9], "n_resamples": 39, "n_datasets": 75}


def test_the_table_is_a_loop_over_replay():
    methods = ["percentile", "bca"]
    study = jb.coverage(two_columns, "mean", methods=methods, grid={"shift": [0, 2.5]}, key=3, batch_size=32, **OPTIONS)
    table = study.table
    rows = [(s, m, p, c) for s in (0, 2.5) for m in methods for p in (0.5, 0.9) for c in ("[0]", "[1]")]
    assert list(zip(table["shift"], table["method"], table["level"], table["component"], strict=True)) == rows
    replays = [study.replay(r, shift=2.5) for r in range(75)]
    for method in methods:
        expected = by_hand([found[method] for _, found in replays], np.array([1, 3.5]))
        assert_allclose(figures(study, (table["shift"] == 2.5) & (table["method"] == method)), expected, rtol=1e-10)
    assert_allclose(table["coverage_se"] ** 2, table["coverage"] * (1 - table["coverage"]) / table["n_datasets"])

    x, found = replays[5]
    key = plain.cipher(plain.cipher(plain.cipher((0, 3), plain.DATASET, 0), plain.DATASET, 5), plain.PROCEDURE, 0)
    assert_allclose(found["percentile"].low, plain.quantile(x[plain.rows(key, 8, 39)[0]].mean(axis=1), [0.25, 0.05]))

    # Fewer cells, fewer methods, other tiles and the other face change no row.
    with jax.enable_x64(True):
        alone = jax.jit(lambda key: jb.core.coverage(two_columns, "mean", grid={"shift": [2.5]}, key=key, **OPTIONS))
        assert_allclose(figures(alone(jax.random.key(3))), figures(study, slice(12, None)), rtol=1e-10)


def unreliable(x, key):
    low = jnp.where(x[0] > 1, jnp.nan, jnp.where(x[0] < -1, -jnp.inf, x[1] - 1))
    return jb.Interval(low, x[1] + 1 + x[2] ** 2, status=jnp.where(x[2] > 0, jb.Status.SMALL_SAMPLE, 0))


@plain.quiet
def test_failed_intervals_do_not_cover_and_unbounded_ones_have_no_width():
    study = jb.evaluate(
        lambda key: jb.random.normal(key, (3,)), unreliable, truth=0, n_datasets=100, key=0, batch_size=7
    )
    expected = by_hand([study.replay(r)[1] for r in range(100)], 0)
    assert expected.all()
    assert_allclose(figures(study), expected, rtol=1e-10)
    assert sum(study.table[name] for name in FIGURES[:4]) == pytest.approx(1)
    assert all(word in str(study) for word in ("failed", "unbounded", "100 data sets"))


def around(x, key):
    return jb.Interval(-x, x)


def nothing(key):
    """A zero that depends on the key."""
    return 0 * jax.random.key_data(key)[0]


def test_grids_of_every_kind_of_value():
    def simulate(key, n, scale, kind, function, weights):
        return (
            nothing(key) + function(jnp.ones(n).sum() * scale) * {"once": 1, "twice": 2}[kind] + weights @ jnp.ones(2)
        )

    grid = {
        "n": np.array([1, 2]),
        "scale": [1, 0.5],
        "kind": ["once", "twice"],
        "function": [jnp.exp, lambda v: v],
        "weights": [np.array([1.0, 2.0])],
    }
    table = jb.evaluate(simulate, around, truth=0, grid=grid, n_datasets=3, key=0).table
    cells = [{name: table[name][row] for name in grid} for row in range(16)]
    assert [cell["n"] for cell in cells] == [1] * 8 + [2] * 8
    assert_allclose(table["mean_width"], [2 * simulate(jax.random.key(0), **cell) for cell in cells], rtol=1e-6)


def test_float_cells_keys_and_fresh_lambdas_share_a_program():
    def run(scales, key):
        grid = [{"s": s} for s in scales]
        return jb.evaluate(
            lambda key, s: s + offsets[0] * s + nothing(key),
            around,
            truth=lambda s: s,
            grid=grid,
            n_datasets=9,
            key=key,
        )

    offsets = np.zeros(1)
    run([1.0], 0)
    with plain.compilations() as seen:
        assert_array_equal(run([2.0, 3.0, 4.0], 1).table["mean_width"], [4, 6, 8])
    assert not seen
    offsets[0] = -0.5
    assert run([2.0], 1).table["coverage"] == [0]


def test_a_simulator_may_branch_on_a_float():
    study = jb.evaluate(
        lambda key, s: (s if s > 1 else 0.0) + nothing(key), around, truth=1, grid={"s": [0.5, 2]}, key=0
    )
    assert study.table["coverage"].tolist() == [0, 1]


def test_students_interval_has_its_exact_coverage_in_float32():
    count, levels = 20_000, np.array([0.5, 0.95])
    study = jb.core.evaluate(
        lambda key: 3 + jb.random.normal(key, (4,)),
        lambda x, key: jb.core.jackknife(x, "mean").interval(levels, side="lower"),
        truth=3,
        n_datasets=count,
        key=jax.random.key(0),
    )
    table = {name: np.asarray(column) for name, column in study.table.items()}
    assert (np.abs(table["coverage"] - levels) < 4 * np.sqrt(levels * (1 - levels) / count)).all()
    assert (table["unbounded"] == 1).all() and (table["miss_high"] == 0).all() and np.isnan(table["mean_width"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"truth": np.nan}, "truth must be finite"),
        ({"truth": [1, 2]}, "truth must be one number"),
        ({"n_datasets": 0}, "n_datasets"),
        ({"grid": {"n": []}}, "grid has no cells"),
        ({"grid": {"level": [1]}}, "grid cannot use the name 'level'"),
        ({"grid": [{"n": 1}, {"m": 1}]}, "same names"),
        ({"procedure": lambda x, key: (x, x)}, "must return a jaxboot.Interval"),
        ({"procedure": lambda x, key: jb.interval(x, "mean")}, "jaxboot.core.interval"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jb.evaluate(**{"simulate": lambda key: 1.0 + nothing(key), "procedure": around, "truth": 0, **options})


def test_a_dict_of_truths_may_hold_functions():
    def procedure(x, key):
        return {"first": x[0], "second": x[1]}

    def simulate(key, mu):
        return jnp.array([mu, 1.0]) + 0 * jb.random.uniform(key)

    study = jb.evaluate(simulate, procedure, truth={"first": lambda mu: mu, "second": 0.5}, grid={"mu": 3.0}, key=0)
    assert study.table["bias"].tolist() == [0, 0.5]


@pytest.mark.parametrize(
    ("simulate", "procedure"),
    [
        (lambda rng: rng.normal(size=5), lambda x, key: x.mean()),
        (lambda key: np.random.normal(size=5), lambda x, key: x.mean()),
        (lambda key: jb.random.normal(key, 5), lambda x, key: np.median(x)),
    ],
)
def test_numpy_code_is_pointed_to_on_host(simulate, procedure):
    with pytest.raises((AttributeError, TypeError, ValueError), match="on_host"):
        jb.evaluate(simulate, procedure, truth=0.0, key=0)
