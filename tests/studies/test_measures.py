"""The measures of estimators, tests and pairs of methods, against theory and against plain NumPy."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import jaxboot as jb
from jaxboot._studies import moments
from jaxboot._studies.outcomes import Row
from jaxboot._studies.totals import pairs_of


def normal(key, n=10):
    return jb.random.normal(key, (n,))


def around(x, width):
    status = jnp.where(x[0] > 1, jb.Status.SMALL_SAMPLE, 0) | jnp.where(x[1] > 0, jb.Status.BOUNDARY, 0)
    centre = jnp.where(x[2] > 2, jnp.nan, x[: round(10 * width)].mean())
    return jb.Interval(centre - width * x.std(), centre + width * x.std(), centre, level=0.9, status=status)


def mixture(x, key):
    test = jb.TestResult(x[0], jax.scipy.special.ndtr(x[0]))
    return {"wide": around(x, 0.7), "narrow": around(x, 0.4), "other": {"variance": x.var(), "test": test}}


TRUTH = {"wide": 0.0, "narrow": 0.0, "other": {"variance": 1.0}}
MIXED = {"truth": TRUTH, "null": 0.5, "n_datasets": 3000}


@pytest.fixture(scope="module")
def study():
    return jb.evaluate(normal, mixture, key=0, batch_size=128, **MIXED)


@pytest.fixture(scope="module")
def records(study):
    return {name: column.reshape(3000, 4) for name, column in study.records(10**6).items()}


def mean_and_error(values):
    values = values[np.isfinite(values)]
    return values.mean(), scipy.stats.sem(values)


def test_rows_keep_their_order_and_only_the_measures_that_apply(study):
    assert study.table["method"].tolist() == ["wide", "narrow", "other/variance", "other/test"]
    assert_allclose(study.table["level"], [0.9, 0.9, np.nan, 0.95])
    for name, rows in {"coverage": [0, 1], "rmse": [0, 1, 2], "rejection_rate": [0, 1, 3]}.items():
        assert np.flatnonzero(np.isfinite(study.table[name])).tolist() == rows
    assert list(study.replay(0)[1]) == ["wide", "narrow", "other"]
    assert "to_frame() also have" in repr(study) and "bias_se" not in repr(study).split("Note")[0]


def test_the_plug_in_variance_and_an_exact_test_agree_with_theory(study):
    for name, row, expected in [("bias", 2, -0.1), ("empirical_se", 2, 0.18**0.5), ("rmse", 2, 0.19**0.5)]:
        assert abs(study.table[name][row] - expected) < 4 * study.table[f"{name}_se"][row]
    assert abs(study.table["rejection_rate"][3] - 0.05) < 4 * study.table["rejection_se"][3]


def test_every_measure_is_its_formula_on_the_records(study, records):
    t, low, high = (records[name][:, 0] for name in ("estimate", "low", "high"))
    assert_allclose([t[7], low[7]], [study.replay(7)[1]["wide"].estimate, study.replay(7)[1]["wide"].low])
    t = t[np.isfinite(t)]
    rmse, kurtosis = np.sqrt(np.mean(t**2)), scipy.stats.kurtosis(t, fisher=False)
    expected = {
        "bias": t.mean(),
        "bias_se": scipy.stats.sem(t),
        "empirical_se": t.std(ddof=1),
        "empirical_se_se": t.std(ddof=1) * np.sqrt((kurtosis - 1) / (4 * len(t))),
        "rmse": rmse,
        "rmse_se": scipy.stats.sem(t**2) / (2 * rmse),
        "mean_width_se": mean_and_error(high - low)[1],
        "rejection_rate": np.mean((low > 0.5) | (high < 0.5)),
        "coverage": records["covered"][:, 0].mean(),
    }
    assert len(t) < 3000
    assert_allclose([study.table[name][0] for name in expected], list(expected.values()), rtol=1e-10)
    for bit in jb.Status:
        assert_allclose(study.flags[bit], (records["status"] & bit != 0).mean(axis=0))
    assert "BOUNDARY" in repr(study.flags) and "DEGENERATE" not in repr(study.flags)


def test_differences_are_paired(study, records):
    errors = (records["estimate"] - records["truth"]) ** 2
    variables = {"coverage": records["covered"] * 1.0, "width": records["high"] - records["low"], "mse": errors}
    found, turned = study.compare("wide", "narrow"), study.compare("narrow", "wide")
    for name, values in variables.items():
        pair = found[f"{name}_difference"][0], found[f"{name}_difference_se"][0]
        assert_allclose(pair, mean_and_error(values[:, 0] - values[:, 1]), rtol=1e-10)
        assert turned[f"{name}_difference"][0] == -pair[0]
    estimates = study.compare("other/variance", "wide")
    assert "coverage_difference" not in estimates and len(estimates.to_frame()) == 1
    assert estimates["mse_difference"][0] == pytest.approx(np.nanmean(errors[:, 2] - errors[:, 0]))
    for names, message in {("wide", "narow"): "Did you mean 'narrow'", ("wide", "wide"): "both"}.items():
        with pytest.raises(ValueError, match=message):
            study.compare(*names)


@pytest.mark.slow
def test_the_pure_face_gives_the_same(study, x64):
    pure = jb.core.evaluate(normal, mixture, key=jax.random.key(0), **MIXED)
    members = (lambda s: s.table, lambda s: s.flags, lambda s: s.compare("narrow", "wide"), lambda s: s.records(5))
    for member in members:
        assert list(member(pure)) == list(member(study))
        for name, column in member(study).items():
            same = assert_array_equal if column.dtype.kind == "U" else functools.partial(assert_allclose, rtol=1e-9)
            same(member(pure)[name], column)
    with pytest.raises(ValueError, match="where the study is made"):
        jax.jit(lambda s: s)(pure).records(5)


@pytest.mark.parametrize("offset", [0, 1e9])
def test_merged_moments_are_those_of_the_whole(offset):
    def of(v):
        return np.array([len(v), v.mean(), *(((v - v.mean()) ** power).sum() for power in (2, 3, 4))])

    values = offset + np.random.default_rng(0).exponential(size=100)
    parts = [np.zeros(5), *map(of, np.split(values, [1, 8, 70])), np.zeros(5)]
    assert_allclose(functools.reduce(lambda a, b: moments.merge(a, b, np), parts), of(values), rtol=1e-6)


def test_an_estimate_far_from_zero_and_from_its_truth():
    near, far = (
        jb.evaluate(lambda key, c: c + normal(key), lambda x, key: x[0], truth=0, grid={"c": [0.0, 1e9]}, key=0)
        .to_frame()
        .to_dict("records")
    )
    assert "coverage" not in near and near["method"] == "estimate"
    for name in ("bias_se", "empirical_se", "empirical_se_se"):
        assert far[name] == pytest.approx(near[name], rel=1e-6)
    assert far["bias"] - 1e9 == pytest.approx(near["bias"], abs=1e-6)


@pytest.mark.slow
def test_many_methods_keep_few_pairs_and_can_still_be_compared():
    assert len(pairs_of([Row("", str(i), "", 0, "estimate") for i in range(300)])) == 299
    study = jb.evaluate(normal, lambda x, key: {c: c * x[0] for c in range(24)}, truth=0, n_datasets=100, key=0)
    squares = study.records(100)["estimate"][1::24] ** 2
    assert study.compare("10", "9")["mse_difference"] == pytest.approx(19 * squares.mean())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxboot.BootstrapWarning")
def test_statistics_plans_and_resamples_by_cell_are_the_separate_studies():
    options = {"methods": "percentile", "level": 0.8, "n_datasets": 50, "key": 0}
    both = jb.coverage(
        normal,
        {"sd": np.std, "mean": "mean"},
        truth=lambda: {"mean": 0, "sd": 1},
        plan=lambda length: jb.plans.Block(length),
        grid={"n_resamples": [29], "length": [2]},
        **options,
    )
    alone = jb.coverage(normal, np.std, truth=1, plan=jb.plans.Block(2), n_resamples=29, **options)
    assert both.table["statistic"].tolist() == ["sd", "mean"]
    for name in ("coverage", "mean_width", "bias"):
        assert both.table[name][0] == pytest.approx(alone.table[name][0])
    assert both.compare("sd", "mean")["width_difference"] == pytest.approx(-np.diff(both.table["mean_width"]))


def test_a_procedure_takes_the_grid_names_that_it_lists():
    def procedure(x, key, cut, scale):
        return x[:cut].sum() * (scale if scale > 1 else 0)

    grid = {"n": 4, "cut": [0, 2], "scale": [2.0]}
    study = jb.evaluate(lambda key, n: 1 + 0 * normal(key, n), procedure, truth=lambda cut: cut, grid=grid, key=0)
    assert study.table["bias"].tolist() == [0, 2]


def test_a_grid_may_take_the_name_of_a_newer_column():
    grid = {"bias": 2.0, "rmse": 0, "statistic": "a", "null": 1, "n_resamples": 3, "alpha": 0.5}
    study = jb.evaluate(lambda key, bias, **_: bias + 0 * normal(key), lambda x, key: x[0], truth=5, grid=grid, key=0)
    assert {name: study.table[name][0] for name in grid} == grid
    assert study.table["bias'"] == [-3] and "bias' is the study's bias" in repr(study)


@pytest.mark.parametrize(("argument", "expected"), [({}, 999), ({"n_resamples": 19}, 19)])
def test_n_resamples_stays_with_a_simulator_that_uses_it(argument, expected, monkeypatch):
    def interval(data, statistic, *, n_resamples, **_):
        return jb.Interval(0 * data[0], n_resamples + 0 * data[0])

    monkeypatch.setattr("jaxboot._studies.procedures.interval", interval)
    grid = {"n_resamples": [5]}
    study = jb.coverage(lambda key, n_resamples: normal(key, n_resamples), "mean", truth=0, grid=grid, **argument)
    assert study.table["mean_width"] == [expected]


@pytest.mark.parametrize("face", [jb, jb.core])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"truth": {"wide": 0}}, "none for the result 'narrow'"),
        ({"truth": TRUTH | {"wdie": 0}}, "truth names 'wdie'"),
        ({"null": [0, 1]}, "null must be one number"),
        ({"null": np.nan}, "null must be finite"),
        ({"shared": "yes"}, "shared must be True or False"),
        ({"grid": {"m": [1]}}, "'m', which no function"),
        ({"simulate": lambda key: np.linspace(0, 1, 10)}, "ignores its key"),
        ({"simulate": lambda key: normal(jax.random.key(1))}, "ignores its key"),
        ({"simulate": lambda key: np.random.default_rng(0).normal(size=10)}, "key"),
    ],
)
def test_bad_input_is_refused(face, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        face.evaluate(**{"simulate": normal, "procedure": mixture, "key": jax.random.key(0)} | MIXED | options)


def test_a_wrong_truth_in_a_late_cell_is_found_first(tmp_path):
    with pytest.raises(ValueError, match="truth must be one number"):
        jb.evaluate(normal, lambda x, key: x[0], truth=lambda n: np.zeros(n), grid={"n": [1, 2]}, checkpoint=tmp_path)
    assert not (tmp_path / "study.json").exists()


def test_rounding_does_not_decide_a_limit_that_falls_on_a_truth_of_zero():
    def procedure(x, key):
        lows = {"rounded": 0.1 + 0.2 - 0.3, "above": 1e-9}
        return {name: jb.Interval(low, 2 + x, 1 + x) for name, low in lows.items()}

    study = jb.evaluate(lambda key: jax.random.uniform(key), procedure, truth=0, n_datasets=10, key=0)
    assert study.table["coverage"].tolist() == [1, 0]
