"""Studies whose blocks of data sets share the procedure's key."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxboot as jb
from benchmarks import sharing
from jaxboot._base import backend
from jaxboot._studies.settings import Settings, compiled
from jaxboot._studies.tiles import first_outcomes


def simulate(key):
    return jb.random.normal(key)


def noisy(x, key):
    """The key accounts for a fifth of the variance of each estimate."""
    centre = x + 0.5 * jb.random.normal(key)
    return {"a": jb.Interval(centre - 1, centre + 1 + centre**2, centre), "b": jb.Interval(x - 1, x + 1, x)}


def run(**options):
    return jb.evaluate(
        simulate, noisy, **{"truth": 0, "null": 1, "n_datasets": 1500, "shared": True, "key": 1} | options
    )


def figures(study):
    columns = {**study.table, **study.compare("a", "b")}
    return {name: np.asarray(column) for name, column in columns.items() if name not in ("method", "level")}


def assert_same(study, other):
    for name, column in figures(other).items():
        assert_allclose(figures(study)[name], column, rtol=1e-9, atol=1e-12, err_msg=name)


@pytest.fixture(scope="module")
def study():
    return run(batch_size=100)


def test_a_block_has_the_key_of_its_first_data_set(study):
    a, b = study.records(600)["estimate"].reshape(-1, 2).T
    plain_a, plain_b = run(shared=False).records(600)["estimate"].reshape(-1, 2).T
    assert_array_equal(b, plain_b)
    assert_allclose(a - b, (plain_a - plain_b)[np.arange(600) // 256 * 256], atol=1e-12)
    assert study.replay(300)[1]["a"].estimate == pytest.approx(a[300])


def test_the_table_does_not_depend_on_tiles_or_interruptions(study, tmp_path):
    assert_same(run(), study)
    for batch_size in (100, None):
        for count in (130, 700, 701):
            run(n_datasets=count, batch_size=100, checkpoint=tmp_path / str(batch_size))
        assert_same(run(batch_size=batch_size, checkpoint=tmp_path / str(batch_size)), study)
    assert_same(jb.load_study(tmp_path / "None"), study)
    with pytest.raises(jb.CheckpointError, match="shared is True, not False"):
        run(shared=False, checkpoint=tmp_path / "None")


@pytest.mark.slow
@pytest.mark.parametrize("batch_size", [32, None])
def test_the_pure_face_and_an_accelerator_give_the_same(study, x64, batch_size):
    with backend.forced(backend.CPU if batch_size else backend.accelerator(2**30)):
        options = {"truth": 0, "null": 1, "n_datasets": 1500, "batch_size": batch_size}
        assert_same(jb.core.evaluate(simulate, noisy, shared=True, key=jax.random.key(1), **options), study)


@pytest.mark.parametrize("layout", [backend.CPU, backend.accelerator(2**30)])
def test_a_block_draws_once(layout):
    def procedure(x, key):
        assert backend.current().shared_keys
        return x + jax.random.normal(key, (77,)).sum()

    with backend.forced(layout):
        experiment = Settings.checked(simulate, procedure, None, 1024, None, True, truth=0).experiment({})
        program = compiled(
            experiment, lambda own: jax.make_jaxpr(lambda k: first_outcomes(own, k, 1024))(jax.random.key(0))
        )
    assert "77]" in str(program) and "256,77]" not in str(program)


@pytest.mark.slow
@pytest.mark.parametrize("shared", [False, True])
def test_every_error_is_the_spread_over_keys(shared):
    def one(key):
        study = jb.core.evaluate(simulate, noisy, truth=0, null=1, n_datasets=256 * 30 + 9, shared=shared, key=key)
        columns = {**study.table, **study.compare("a", "b")}
        return {name: column[0] for name, column in columns.items() if isinstance(column, jax.Array)}

    found = jax.lax.map(one, jb.random.split(jax.random.key(0), 400))
    errors = {name: name.removesuffix("_se") for name in found if name.endswith("_se") and name != "empirical_se"}
    for error, name in (errors | {"rejection_se": "rejection_rate"}).items():
        ratio = np.sqrt(np.mean(found[error] ** 2)) / np.std(found[name], ddof=1)
        assert abs(ratio - 1) < 4 * 0.045, error  # the spread of 400 mildly skewed values has a relative error of 0.045
    assert len(errors) == 9


@pytest.mark.slow
@pytest.mark.parametrize("name", sharing.CASES)
def test_sharing_keeps_the_coverage_and_its_error(name):
    found = sharing.measure(name, n_keys=100, n_datasets=1024, n_resamples=39)
    assert abs(found.shared - found.separate) < 4 * found.difference_se
    assert abs(found.reported_se / found.spread - 1) < 4 / np.sqrt(2 * 99)


def test_target_se_allows_for_the_blocks():
    separate, shared = (run(shared=s, target_se=0.02, n_datasets=10**5).table for s in (False, True))
    assert shared["coverage_se"].max() <= 0.02
    assert separate["n_datasets"][0] <= 640 and shared["n_datasets"][0] >= 2048


def test_one_block_has_the_errors_of_independent_data_sets_and_says_so():
    study = run(n_datasets=300, batch_size=100)
    share = study.table["coverage"]
    assert_allclose(study.table["coverage_se"], np.sqrt(share * (1 - share) / 300))
    assert "too few" in study.notes[0]


def test_a_strong_correlation_in_a_few_blocks_is_noted():
    def notes(weight, n_datasets):
        def procedure(x, key):
            centre = x + weight * jb.random.normal(key)
            return jb.Interval(centre - 1, centre + 1)

        return jb.evaluate(jb.random.normal, procedure, truth=0, n_datasets=n_datasets, shared=True, key=0).notes

    assert "rough" in notes(2.0, 2048)[0]
    assert not notes(0.0, 2048)
    assert not notes(2.0, 5120)
