"""The forms that accelerators use, run on a CPU against NumPy or against the CPU's own."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxboot as jb
from jaxboot._base import backend
from jaxboot._numerics.layout import take, take_along
from jaxboot._numerics.tiling import _footprint, tiled_map
from jaxboot._resamples import Rows, UniformRows
from jaxboot.random._arrangements import dealt, dealt_totals, shuffled
from jaxboot.random._shuffles import distinct

TPU, GPU = backend.accelerator(2**34, float64=False), backend.accelerator(2**34)
KEYS = jb.random.split(jax.random.key(0), 50)
ODD = [np.nan, np.inf, -np.inf, -0.0, 3e38, -1.5e-38]


def on(layout, function, *arguments):
    with backend.forced(layout):
        return jax.tree.map(np.asarray, jax.jit(lambda *a: function(*a))(*arguments))


def operations(layout, function, *arguments):
    with backend.forced(layout):
        return jax.jit(lambda *a: function(*a)).lower(*arguments).as_text()


@pytest.mark.parametrize("n", [7, 64, 65, 1000])
def test_look_ups_give_the_very_bits_with_no_gather(n):
    rng = np.random.default_rng(n)
    floats = np.r_[ODD, rng.normal(size=n - len(ODD))].astype(np.float32)
    tables = [floats, np.c_[floats, -floats], floats > 0]
    tables += [
        rng.integers(np.iinfo(kind).min, np.iinfo(kind).max, n, kind, endpoint=True)
        for kind in (np.int8, np.int16, np.int32, np.uint32)
    ]
    index = np.r_[np.arange(n), rng.integers(n, size=n)].reshape(2, n).astype(np.uint32)

    def taken(tables, index):
        return [take(table, index) for table in tables]

    assert "gather" not in operations(TPU, taken, tables, index)
    for table, found in zip(tables, on(TPU, taken, tables, index), strict=True):
        assert (found.dtype, found.shape) == (table.dtype, table[index].shape)
        real = table[index] == table[index]
        assert found[real].tobytes() == table[index][real].tobytes() and (found[~real] != found[~real]).all()


def test_look_ups_along_rows():
    tables, index = np.array([ODD, ODD[::-1]], np.float32), np.array([[1, 4, 9], [0, 5, 3]])
    expected = np.take_along_axis(tables, np.minimum(index, 5), axis=1)
    for layout in (TPU, backend.CPU):
        np.testing.assert_array_equal(on(layout, take_along, tables, index), expected)


@pytest.mark.parametrize("n", [10, 200])
def test_gradients_of_look_ups_and_totals_are_counts(n):
    index = np.random.default_rng(0).integers(n, size=n)
    for total in (lambda x: take(x, index).sum(), Rows(index).total):
        found = on(TPU, jax.grad(total), np.ones(n, np.float32))
        np.testing.assert_array_equal(found, np.bincount(index, minlength=n))


@pytest.mark.slow
@pytest.mark.parametrize(("length", "n", "real"), [(5, 5, None), (20, 20, 17), (9, 65, None), (1100, 1100, 1031)])
@pytest.mark.parametrize("layout", [TPU, GPU._replace(shared_keys=True)], ids=["tpu", "shared"])
def test_counts_and_totals_are_those_of_the_rows_drawn(layout, length, n, real):
    x = np.random.default_rng(n).normal(size=(n, 3)).astype(np.float32)
    x[:3, 1], x[1, 2] = ODD[:3], np.inf

    def draw(key):
        return UniformRows(key, length, n, None if real is None else jnp.asarray(real))

    def sums(key):
        return draw(key).counts(n, np.int32), draw(key).total(x), draw(key).total([x[:, 0]], lambda v: v[0] ** 2)

    rows = on(backend.CPU, jax.vmap(lambda key: draw(key).positions()), KEYS)[:, :real]
    text = operations(layout, jax.vmap(sums), KEYS)
    assert "gather" not in text and "scatter" not in text
    counts, totals, squares = on(layout, jax.vmap(sums), KEYS)
    np.testing.assert_array_equal(counts, [np.bincount(own, minlength=n) for own in rows])
    with np.errstate(invalid="ignore"):
        expected = x[rows].sum(axis=1, dtype=float)
    assert 0 < np.isfinite(expected[:, 2]).sum() < len(KEYS)
    np.testing.assert_allclose(totals, expected, atol=1e-4)
    np.testing.assert_allclose(squares, (x[rows, 0].astype(float) ** 2).sum(axis=1), rtol=1e-5)


def test_a_count_beyond_bfloat16_is_exact():
    assert on(TPU, lambda rows: Rows(rows).counts(100, np.int32), np.full(1001, 99))[99] == 1001


ARRANGEMENTS = {
    "subsample of one": lambda key: distinct(key, 1, 2),
    "subsample of nearly all": lambda key: distinct(key, 99, 100),
    "subsample of few": lambda key: distinct(key, 30, 5000),
    "short shuffles": lambda key: shuffled(key, 4, 3),
    "long shuffle": lambda key: shuffled(key, 1, 300),
    "two groups": lambda key: dealt(key, (200, 101)),
    "three groups": lambda key: dealt(key, (1, 900, 400)),
    "totals": lambda key: dealt_totals(key, (150, 151), [jnp.arange(301), [jnp.arange(602).reshape(-1, 2)]]),
}


@pytest.mark.parametrize("name", ARRANGEMENTS)
def test_arrangements_are_the_same_in_parallel(name):
    every = jax.vmap(ARRANGEMENTS[name])
    jax.tree.map(np.testing.assert_array_equal, on(GPU, every, KEYS), on(backend.CPU, every, KEYS))
    with backend.forced(GPU):
        steps = [e.params["length"] for e in jax.make_jaxpr(ARRANGEMENTS[name])(KEYS[0]).eqns if "length" in e.params]
    assert max(steps, default=0) <= 16


def test_listed_arrangements_are_the_same_on_a_tpu():
    every = jax.vmap(lambda number: (shuffled(number, 1, 5), dealt(number, (3, 7))))
    numbers = np.arange(120, dtype=np.uint32)
    jax.tree.map(np.testing.assert_array_equal, on(TPU, every, numbers), on(backend.CPU, every, numbers))


def test_a_callers_vmap_shrinks_the_tile():
    def one(x, key):
        return jb.core.interval(x, lambda v: jnp.sort(v)[100], method="percentile", key=key).low

    def largest(function, *shape):
        keys = jax.ShapeDtypeStruct(shape, KEYS.dtype)
        with backend.forced(GPU):
            traced = jax.make_jaxpr(function)(jax.ShapeDtypeStruct((*shape, 1000), np.float32), keys)
        return _footprint(traced.jaxpr, [True, True])

    assert largest(one) >= 9999 * 1000
    assert largest(jax.vmap(one), 1000) <= 3 * GPU.tile_elements
    assert largest(jax.vmap(jax.jit(jax.vmap(one))), 40, 25) <= 3 * GPU.tile_elements


def test_a_shrunken_tile_gives_the_same_values_and_gradients():
    small = GPU._replace(tile_elements=64)
    x = np.random.default_rng(0).normal(size=(2, 3, 8)).astype(np.float32)

    def powers(v):
        return tiled_map(lambda i: {"sum": (jnp.sin(v) * i).sum(), "number": i}, 11)

    def total(v):
        return powers(v)["sum"].sum()

    found = on(small, jax.vmap(jax.vmap(powers)), x)
    np.testing.assert_allclose(found["sum"], np.sin(x).sum(-1)[..., None] * np.arange(11), atol=1e-4)
    assert (found["number"] == np.arange(11)).all()
    for slopes in (jax.vmap(jax.grad(total)), jax.grad(lambda rows: jax.vmap(total)(rows).sum())):
        np.testing.assert_allclose(on(small, slopes, x[0]), 55 * np.cos(x[0]), atol=1e-4)


def replicates(statistic, plan=None):
    return lambda x, key: jb.core.bootstrap(x, statistic, plan=plan, n_resamples=40, key=key).replicates


def permuted(statistic, **options):
    def test(x, key):
        return jb.core.permutation_test((x[:150], x[150:]), statistic, n_resamples=99, key=key, **options).p_value

    return test


WHOLE = {
    "median": replicates("median"),
    "own function": replicates(lambda v: (v * jnp.arange(300)).max()),
    "strata": replicates("std", jb.plans.Stratified(np.arange(300) % 3)),
    "clusters": replicates("mean", jb.plans.Cluster(np.arange(300) % 70)),
    "blocks": replicates("mean", jb.plans.Block(7)),
    "subsample": replicates("mean", jb.plans.Subsample(80, replace=False)),
    "permutation": permuted("mean_difference"),
    "association": permuted("correlation"),
    "gradient": jax.grad(lambda x, key: jb.core.interval(x, "std", n_resamples=99, key=key).high),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", WHOLE)
def test_whole_programs_agree_inside_vmap_and_shard_map(name):
    x, every = np.random.default_rng(0).normal(size=(2, 300)).astype(np.float32), jax.vmap(WHOLE[name])
    mesh = jax.sharding.Mesh(np.array(jax.devices()[:1]), "part")
    parted = jax.shard_map(every, mesh=mesh, in_specs=jax.P("part"), out_specs=jax.P("part"))
    found = on(TPU._replace(tile_elements=2**13), parted, x, KEYS[:2])
    np.testing.assert_allclose(found, on(backend.CPU, every, x, KEYS[:2]), rtol=1e-4, atol=1e-6)
