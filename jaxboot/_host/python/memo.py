"""A function that calls JAX, on resamples whose lengths differ.

It can neither be compiled nor be called from a running program. But which resamples a program asks for does not depend
on the answers. So a first run collects them, they are evaluated in between, and a second run reads the values.
"""

import jax
import numpy as np

from jaxboot._base.types import Arrays, DataFunction, Value


class Memo:
    """Stands for `function(*data, weights)` on one data set, with whole weights."""

    def __init__(self, function: DataFunction, example: tuple[Arrays, ...], skip_errors: bool) -> None:
        self.function, self.data, self.skip_errors = function, example[:-1], skip_errors
        self._tree, self._unknown = jax.tree.structure(example[-1]), self._evaluate(example[-1], False)
        self._values: dict[bytes, Value] = {}
        self._wanted: dict[bytes, list[np.ndarray]] = {}

    def __call__(self, *args: Arrays) -> Value:
        counts = [np.rint(leaf).astype(np.min_scalar_type(int(leaf.max()))) for leaf in jax.tree.leaves(args[-1])]
        name = b"".join(part.dtype.char.encode() + part.tobytes() for part in counts)
        if name not in self._values:
            self._wanted[name] = counts
        return self._values.get(name, self._unknown)

    def catch_up(self) -> bool:
        """Evaluate what the last run asked for in vain, and say whether there was any."""
        wanted, self._wanted = self._wanted, {}
        for name, counts in wanted.items():
            self._values[name] = self._evaluate(jax.tree.unflatten(self._tree, counts), self.skip_errors)
        return bool(wanted)

    def _evaluate(self, weights: Arrays, skip_errors: bool) -> Value:
        try:
            value = self.function(*self.data, weights)
        except Exception:
            if not skip_errors:
                raise
            return jax.tree.map(lambda leaf: np.full(np.shape(leaf), np.nan), self._unknown)
        return jax.tree.map(lambda leaf: np.asarray(leaf) if isinstance(leaf, jax.Array) else leaf, value)
