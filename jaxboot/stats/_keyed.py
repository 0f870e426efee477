"""A statistic that is itself random."""

import contextlib
import functools
import inspect
from typing import Self

import jax
from jax import Array

from jaxboot._base.types import Arrays, Data, DataFunction, Key, Value
from jaxboot._resamples import Draws
from jaxboot.random._cipher import as_key, from_words, threefry, to_words
from jaxboot.stats._statistic import Bound, RowWeights, Statistic, call_traced


class Keyed(Statistic):
    """A random statistic, `function(*data, key)`, such as a fit from a random start. JAX must be able to trace it.

    The estimate and every resample, nested ones too, get keys of their own, which follow from the call's key. So
    the replicates include the statistic's own noise. The jackknife keeps the estimate's key for all its deletions,
    since it would otherwise take that noise for the influence of each row.

    >>> noisy = jb.stats.Keyed(lambda x, key: x.mean() + jb.random.normal(key))
    >>> round(float(jb.bootstrap(np.zeros(10), noisy, n_resamples=999, key=0).standard_error))
    1
    """

    function: DataFunction
    _key: Array | None = None
    _by_name: bool = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"stats.Keyed takes a function of the data and a key, not {self.function!r}.")
        with contextlib.suppress(KeyError, TypeError, ValueError):  # it has no signature, or another name for the key
            kind = inspect.signature(self.function).parameters["key"].kind
            self._set(_by_name=kind is not inspect.Parameter.POSITIONAL_ONLY)

    def __call__(self, *data: Data, weights: RowWeights = None, key: Key | None = None) -> Value:
        key = self._own_key() if key is None else key
        if self._by_name:
            return call_traced(functools.partial(self.function, key=key), *data)
        return call_traced(self.function, *data, key)

    def _own_key(self) -> Array:
        return as_key(jax.random.key(0)) if self._key is None else self._key

    def _is_random(self) -> bool:
        return True

    def _rekeyed(self, key: Array) -> Self:
        return self._replace(_key=from_words(*threefry(*to_words(self._own_key()), *to_words(key))))

    def bind(self, data: Arrays, observed: Draws, separate: bool) -> Bound:
        # The NumPy face may wrap a statistic without a `bind` of its own as a plain function, which has no key.
        return Bound(self, data, observed, separate)
