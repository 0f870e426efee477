"""The size and the power of tests, as pure functions."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base.components import Structure, flatten
from jaxboot._base.status import Status
from jaxboot._inference.arguments import as_level
from jaxboot._inference.results import TestResult, spread_over
from jaxboot._studies.evaluate import Settings, run_on_device
from jaxboot._studies.result import Study
from jaxboot._studies.scoring import Scorer, Scores, by_label, joined


class Rejection(Scorer):
    """Whether p-values are at most `alpha`. Its truth marks the components that count in the row "any"."""

    alpha: Any

    events: ClassVar[tuple[str, ...]] = ("rejection_rate", "failed", "flagged")
    level_name: ClassVar[str] = "alpha"
    error_name: ClassVar[str] = "rejection_se"

    def score(self, result: Any, truth: Any) -> Scores:
        parts = []
        for label, test in by_label(result, TestResult).items():
            parts.append(self._rows(label, test.p_value, test.status, truth))
            if flatten(test.p_value).size > 1 and test.adjusted_p_value is not None:
                parts.append(self._rows(f"{label} adjusted", test.adjusted_p_value, test.status, truth))
        return joined(parts)

    def _rows(self, label: str, p_value: Any, status: Any, family: Any) -> Scores:
        structure, p = Structure.of(p_value), flatten(p_value)
        alpha, names = jnp.asarray(self.alpha, float).reshape(-1, 1), structure.names()
        status = jnp.broadcast_to(flatten(status).astype(np.int32), p.shape)
        failed = ~((p >= 0) & (p <= 1)) | (status & Status.INVALID != 0)
        # A p-value such as 50/1000 equals its alpha, and rounding must not decide that.
        rejected = (p <= alpha * (1 + 2 * jnp.finfo(p.dtype).eps)) & ~failed
        events = jnp.stack(jnp.broadcast_arrays(rejected, failed, status != 0))
        if p.size > 1:
            members = spread_over(family, structure, "family") != 0
            events = jnp.concatenate([events, (events & members).any(axis=-1, keepdims=True)], axis=-1)
            names = [*names, "any"]
        levels = jnp.repeat(alpha.ravel(), len(names))
        labels = tuple((label, name) for name in names) * alpha.size
        return Scores(labels, levels, events.reshape(len(events), -1), jnp.full_like(levels, jnp.nan))


def power_settings(
    simulate: Any, test: Any, alpha: Any, family: Any, grid: Any, n_datasets: Any, batch_size: Any
) -> Settings:
    """The checked settings of a power study."""
    if not callable(test):
        raise TypeError(f"test must be a function test(data, key=key) that returns a TestResult, not {test!r}.")
    return Settings.checked(simulate, test, Rejection(as_level(alpha, "alpha")), family, grid, n_datasets, batch_size)


def power(
    simulate: Callable[..., Any],
    test: Callable[..., Any],
    *,
    alpha: Any = 0.05,
    family: Any = True,
    grid: Any = None,
    n_datasets: int = 1000,
    key: Array,
    batch_size: int | None = None,
) -> Study:
    """How often a test rejects, as a pure function of the key. See `jaxboot.power`.

    >>> test = lambda x, key: jb.core.permutation_test(x, "mean", paired=True)
    >>> study = jb.core.power(lambda key: 9 + jax.random.normal(key, (6,)), test, key=jax.random.key(0))
    >>> study.table["rejection_rate"].tolist()
    [1.0]
    """
    return run_on_device(power_settings(simulate, test, alpha, family, grid, n_datasets, batch_size), key)
