"""Simulators and procedures in plain Python, called once for each data set."""

import operator
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping

import jax
import numpy as np

from jaxboot._base.backend import BLOCK
from jaxboot._base.status import BootstrapWarning
from jaxboot._base.types import Arrays, Key
from jaxboot._inference.results import Interval, TestResult
from jaxboot._runner.host_values import as_arrays, as_result, failed_like, named, numbers_in
from jaxboot._studies.grid import Cell
from jaxboot._studies.procedures import OnHost
from jaxboot._studies.settings import Settings

_CHECKED_FIRST = 8  # data sets whose shapes are compared before the study starts
_MOST_ATTEMPTS = 1000  # to find a data set on which a procedure does not raise
_USE_RNG = "Draw everything from rng, as in rng.normal(size=20) or scipy.stats.t.rvs(3, size=20, random_state=rng)."


def on_host(function: Callable[..., object]) -> OnHost:
    """Mark a study's simulator `f(rng, **cell)` or procedure `f(data, rng)` as plain Python.

    It may use NumPy, SciPy, statsmodels or anything else. `rng` is a NumPy `Generator` that depends only on the
    study's key and the data set's number, so checkpoints, `replay` and `records` work as usual. The rest of the
    study stays compiled, and runs while Python makes the next data sets.

    A procedure may return `(low, high)` or a SciPy test's result, besides what `evaluate` takes. If it raises,
    that data set counts as failed, and a warning gives the first exception.

    >>> simulate = jb.on_host(lambda rng, n: rng.normal(size=n))
    >>> extremes = jb.on_host(lambda x, rng: (x.min(), x.max()))
    >>> study = jb.evaluate(simulate, extremes, truth=0, grid={"n": [3]}, key=0)
    >>> bool(abs(study.table["coverage"][0] - 0.75) < 0.05)
    True
    """
    if not callable(function):
        raise TypeError(f"on_host takes a function f(rng, **cell) or f(data, rng), not {function!r}.")
    return function if isinstance(function, OnHost) else OnHost(function)


class HostFunctions:
    """Runs the part of one cell that is plain Python. `compiled_data` gives the data sets of a JAX simulator."""

    def __init__(
        self, settings: Settings, cell: Cell, key: Key, compiled_data: Callable[[int, int], Iterable[object]]
    ) -> None:
        self.settings, self._compiled_data = settings, compiled_data
        self.simulates, self.applies = (isinstance(f, OnHost) for f in (settings.simulate, settings.procedure))
        self._simulator_values, self._procedure_values = (
            settings.simulator_values(cell),
            settings.procedure_values(cell),
        )
        self._seed = np.asarray(jax.random.key_data(key)).tolist()
        self._example: Arrays | None = None
        self.exception: str | None = None

    def _generator(self, r: int, use: int) -> np.random.Generator:
        return np.random.Generator(np.random.PCG64(np.array([*self._seed, *divmod(r, 2**32), use], np.uint32)))

    def datasets(self, first: int, end: int) -> Iterable[object]:
        """These data sets as the simulator gives them."""
        if not self.simulates:
            return self._compiled_data(first, end)
        return (self.settings.simulate(self._generator(r, 0), **self._simulator_values) for r in range(first, end))

    def result(self, r: int, data: object) -> object:
        """The procedure's result on data set r. Its flags are counted, so they bring no warnings."""
        rng = self._generator(r - r % BLOCK if self.settings.shared else r, 1)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BootstrapWarning)
            return as_result(self.settings.procedure(data, rng, **self._procedure_values))

    def _results(self, first: int, end: int) -> Iterator[object | None]:
        for r, data in enumerate(self.datasets(first, end), first):
            try:
                result = self.result(r, data)
                yield None if result is np.nan else result
            except Exception as error:
                self.exception = self.exception or f"{type(error).__name__}: {error} (data set {r})"
                yield None

    @property
    def example(self) -> Arrays:
        """What the compiled part is given for one data set. The first use checks the functions."""
        if self._example is None:
            if self.simulates:
                self._check_simulator()
            self._example = self._example_result() if self.applies else as_arrays(*self.datasets(0, 1))
            if not self.applies:
                self.stacked(0, min(_CHECKED_FIRST, self.settings.n_datasets), _CHECKED_FIRST)
        return self._example

    def _check_simulator(self) -> None:
        generators = [self._generator(r, 0) for r in (0, 0, 1)]
        first, again, other = (numbers_in(self.settings.simulate(rng, **self._simulator_values)) for rng in generators)
        if not np.array_equal(first, again, equal_nan=True):
            raise ValueError(f"simulate gave two different data sets from one rng, so none can be repeated. {_USE_RNG}")
        is_unused = generators[0].bit_generator.state == self._generator(0, 0).bit_generator.state
        if is_unused and np.array_equal(first, other, equal_nan=True):
            raise ValueError(f"simulate ignores rng, so every data set would be the same. {_USE_RNG}")

    def _example_result(self) -> Arrays:
        for r, result in enumerate(self._results(0, min(_MOST_ATTEMPTS, self.settings.n_datasets))):
            if result is None:
                continue
            example, again = named(result), next(self._results(r, r + 1))
            if again is not None and not np.allclose(numbers_in(example), numbers_in(named(again)), equal_nan=True):
                raise ValueError(f"The procedure gave two different results from one data set and rng. {_USE_RNG}")
            self.exception = None
            return example
        self.exception = None
        return named(TestResult(np.nan, np.nan) if self.settings.tests_only else Interval(np.nan, np.nan))

    def stacked(self, first: int, end: int, room: int) -> Arrays:
        """What is given for these data sets, on a first axis of length `room`. The last one fills the rest."""
        leaves, tree = jax.tree.flatten(self.example)
        stacks = [np.empty((room, *np.shape(leaf)), np.asarray(leaf).dtype) for leaf in leaves]
        values = map(self._like_example, self._results(first, end)) if self.applies else self.datasets(first, end)
        for place, value in enumerate(values):
            own, own_tree = jax.tree.flatten(value if self.applies else as_arrays(value))
            if operator.ne(tree, own_tree) or not all(map(_fits, own, stacks)):
                raise ValueError(self._change(first + place, jax.tree.unflatten(own_tree, own)))
            for leaf, stack in zip(own, stacks, strict=True):
                stack[place] = leaf
        for stack in stacks:
            stack[end - first :] = stack[end - first - 1]
        return jax.tree.unflatten(tree, stacks)

    def _like_example(self, result: object | None) -> Arrays:
        example = self.example
        assert isinstance(example, Mapping)
        if result is None:
            return jax.tree.map(failed_like, example, is_leaf=lambda part: isinstance(part, Interval | TestResult))
        return named(result, next(iter(example)))

    def _change(self, r: int, value: Arrays) -> str:
        then, now = (jax.tree.map(lambda v: f"{v.dtype}{list(v.shape)}", tree) for tree in (self.example, value))
        if self.applies:
            return f"The procedure must give the same results on every data set, but gave {then} and, on {r}, {now}."
        return (
            f"simulate gave {then} for data set 0 and {now} for data set {r}, but a compiled procedure needs one "
            "shape and type. Make them the same, or mark the procedure with on_host as well."
        )


def _fits(leaf: np.ndarray, stack: np.ndarray) -> bool:
    return leaf.shape == stack.shape[1:] and (leaf.dtype == stack.dtype or np.can_cast(leaf.dtype, stack.dtype))
