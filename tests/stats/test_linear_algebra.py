"""The package's own small solves, and the LAPACK calls in a user's function, which must never hang."""

import math
import os
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxboot as jb
from jaxboot._compile import lapack
from jaxboot._numerics.eigen import largest_eigenvalue
from jaxboot._numerics.linalg import solve_symmetric, span

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(30, 4)), RNG.normal(size=30)
KEY = jax.random.key(0)

FITS = {
    "solve": lambda x, y: jnp.linalg.solve(x.T @ x, x.T @ y),
    "lstsq": lambda x, y: jnp.linalg.lstsq(x, y)[0],
    "cholesky": lambda x, y: jax.scipy.linalg.cho_solve((jnp.linalg.cholesky(x.T @ x), True), x.T @ y),
    "eigh": lambda x, y: (e := jnp.linalg.eigh(x.T @ x))[1] @ (e[1].T @ x.T @ y / e[0]),
    "pinv": lambda x, y: jnp.linalg.pinv(x) @ y,
    "qr": lambda x, y: jax.scipy.linalg.solve_triangular((f := jnp.linalg.qr(x))[1], f[0].T @ y),
}


def lapack_work(function, *args):
    """For each batched LAPACK call in a program, its batch times the cost of a plain factorisation."""
    calls = re.findall(r"@lapack_\w+\(.* : \(tensor<([\dx]+)x[fc]", jax.jit(function).lower(*args).as_text())
    shapes = [[int(side) for side in call.split("x")] for call in calls]
    return [math.prod(shape) * min(shape[-2:]) for shape in shapes if math.prod(shape[:-2]) > 1]


@pytest.mark.parametrize("p", [1, 24])
def test_symmetric_solve_and_its_derivative(x64, p):
    x, right = RNG.normal(size=(40, p)), RNG.normal(size=p)
    (solution, regular), (slope, _) = jax.jvp(lambda m: solve_symmetric(m, right), (x.T @ x,), (np.eye(p),))
    assert regular
    assert_allclose(solution, np.linalg.solve(x.T @ x, right), 1e-11)
    assert_allclose(slope, -np.linalg.solve(x.T @ x, solution), 1e-11)


def test_redundant_columns_leave_the_fit_of_the_pseudo_inverse(x64):
    x = np.column_stack([X[:, 0], 0 * Y, X[:, 1], X[:, 0] - 3 * X[:, 1], X[:, 2]])
    expected = x @ np.linalg.pinv(x) @ Y
    solution, regular = solve_symmetric(x.T @ x, x.T @ Y)
    basis, mixture, independent = span(x)
    assert not regular
    assert_array_equal(independent, [True, False, True, False, True])
    assert_allclose([x @ solution, basis @ basis.T @ Y, x @ mixture @ basis.T @ Y], [expected] * 3, atol=1e-13)


def test_the_basis_of_nearly_collinear_columns_is_orthonormal(x64):
    basis = span(np.vander(np.linspace(1, 2, 30), 9)).basis
    assert_allclose(basis.T @ basis, np.eye(9), atol=1e-14)


def test_largest_eigenvalue_of_a_larger_matrix(x64):
    halves = RNG.normal(size=(50, 12, 12))
    matrices = halves + halves.mT
    values, vectors = np.linalg.eigh(matrices)
    found, slopes = jax.jit(jax.vmap(jax.value_and_grad(lambda m: largest_eigenvalue((m + m.T) / 2))))(matrices)
    assert_allclose(found, values[:, -1], 1e-14)
    assert_allclose(slopes, vectors[:, :, -1:] * vectors[:, None, :, -1], atol=1e-10)


@pytest.mark.parametrize("plan", ["paired", "wild"])
def test_own_programs_call_no_lapack(plan):
    program = jax.jit(lambda x, y: jb.core.interval((x, y), "ols", plan=plan, method="studentized", key=KEY).low)
    assert "@lapack" not in program.lower(X, Y).as_text()


@pytest.mark.skipif(not lapack.AFFECTED, reason="this jaxlib never splits a batch")
@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
def test_batches_stay_too_small_to_split_under_vmap_and_grad(fit):
    def slopes(fit):
        return jax.vmap(jax.vmap(jax.grad(lambda x: fit(x, Y).sum())))

    batch = jax.ShapeDtypeStruct((100, 100, *X.shape), np.float32)
    assert max(lapack_work(slopes(fit), batch)) > 200_000
    assert max(lapack_work(slopes(lapack.unsplit(fit)), batch)) <= 100_000


def test_pieces_give_the_same_values_and_gradients(x64):
    def total(x):
        return FITS["solve"](x, Y).sum() + FITS["pinv"](x, Y).prod()

    batch = RNG.normal(size=(25, *X.shape))
    plain, pieces = (jax.jit(jax.vmap(jax.value_and_grad(f)))(batch) for f in (total, lapack.unsplit(total)))
    for found, expected in zip(pieces, plain, strict=True):
        assert_allclose(found, expected, atol=1e-13)


def test_a_function_without_such_calls_is_left_as_it_is():
    def function(x):
        return jax.lax.scan(lambda c, row: (c + jnp.sort(row), None), x[0], x)[0]

    assert str(jax.make_jaxpr(lapack.unsplit(function))(X)) == str(jax.make_jaxpr(function)(X))


SIDE_BY_SIDE = """
import jax, jax.numpy as jnp, numpy as np, jaxboot as jb
def moments(x, y):
    design = jnp.stack([jnp.ones_like(x), x], 1)
    return design[:, :, None] * design[:, None], design * y[:, None]
def solves(m):
    return jax.scipy.linalg.cho_solve((jnp.linalg.cholesky(m[0]), True), m[1]) + jnp.linalg.solve(m[0] + 1, m[1])
data, statistic = tuple(np.random.default_rng(0).normal(size=(2, 30))), jb.stats.OfMeans(moments, solves)
for seed in range(20):
    assert np.isfinite(jb.interval(data, statistic, plan="paired", method="auto", key=seed).low).all()
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="the thread pool cannot be made small")
def test_solves_side_by_side_return_on_two_cores():
    two_cores = "import os; os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])"
    environment = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    assert (
        subprocess.run([sys.executable, "-c", two_cores + SIDE_BY_SIDE], env=environment, timeout=240).returncode == 0
    )
