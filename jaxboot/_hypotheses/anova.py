"""The bootstrap analysis of variance (Fisher and Hall 1990)."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxboot._base import checks
from jaxboot._base.components import as_float
from jaxboot._base.record import is_array
from jaxboot._base.status import Status, flag
from jaxboot._base.types import Data
from jaxboot._compile.staging import staged
from jaxboot._engine.problem import Problem
from jaxboot._engine.resampling import Resampling
from jaxboot._hypotheses.null_draws import as_samples, compare, offsets
from jaxboot._inference.results import TestResult
from jaxboot._inference.task import Task
from jaxboot._numerics.reduce import masked, nonzero
from jaxboot.plans import Independent
from jaxboot.plans._rows import Padded
from jaxboot.stats._means import Finish, FromMeans
from jaxboot.stats._moments import central_square, standardized


class Between(FromMeans):
    """James's statistic or the F ratio of several groups. With `centred`, each is first moved to a mean of 0."""

    kind: str
    centred: bool
    real: tuple[Array, ...] | None = None  # the groups' sizes, if they are padded with repeats of their rows

    def _means(self, groups: Iterable[Array]) -> list[Array]:
        if self.real is None:
            return [group.mean(axis=0) for group in groups]
        return [masked(jnp.arange(len(g)) < n, g).sum(axis=0) / n for g, n in zip(groups, self.real, strict=True)]

    def _expand(self, *data: Any) -> tuple[Any, Finish]:
        groups = [as_float(group) for group in data]
        units, scales = zip(*map(standardized, groups), strict=True)
        varies = jnp.stack([jnp.ptp(group, axis=0) > 0 for group in groups])
        scale = jnp.where(varies, jnp.stack(scales), 0)
        unit = nonzero(scale.max(axis=0))
        scale = scale / unit
        centres = 0 if self.centred else jnp.stack(self._means(group - groups[0][0] for group in groups)) / unit
        # A constant resample gets a tiny variance, so that it counts with the statistic's limiting value.
        least = jnp.finfo(scale.dtype).eps * jnp.where(varies, scale, 1).min(axis=0) ** 2

        def finish(moments: Any, sizes: tuple[Array, ...]) -> Array:
            first, second = (jnp.stack(moment) for moment in zip(*moments, strict=True))
            n = jnp.stack(sizes).reshape(-1, *(1,) * (first.ndim - 1))
            means = centres + scale * first
            variances = jnp.maximum(scale**2 * central_square(first, second, n) * n / (n - 1), least)
            if self.kind == "james":
                return _weighted_squares(means, n / variances)
            within = ((n - 1) * variances).sum(axis=0) / (n - 1).sum()
            return _weighted_squares(means, n) / (len(groups) - 1) / within

        return tuple((z, z**2) for z in map(jnp.subtract, units, self._means(units))), finish


def _weighted_squares(means: Array, weights: Array) -> Array:
    """Σw(m − m̄)², where m̄ is the weighted mean. Summed over pairs it stays accurate if one weight is huge."""
    shares = weights / weights.sum(axis=0)
    return (shares[:, None] * weights * (means[:, None] - means) ** 2).sum(axis=(0, 1)) / 2


def anova_test(
    samples: Data,
    *,
    statistic: str = "james",
    n_resamples: int = 9999,
    key: Array,
    batch_size: int | None = None,
) -> TestResult:
    """A test that several groups have one mean, as a pure function. See `jaxboot.anova_test`.

    >>> x = jnp.arange(10.0)
    >>> bool(jb.core.anova_test((x, x + 1, x + 9), key=jax.random.key(0)).p_value < 0.01)
    True
    """
    return staged(compare_means, task_of(samples, statistic).drawing(n_resamples, key, batch_size))


def task_of(samples: Data, statistic: str) -> Task:
    """The groups and their statistic, checked."""
    kind, samples = checks.choice("statistic", statistic, ("james", "f")), as_samples(samples, 2)
    if not all(map(is_array, samples)):
        raise TypeError("samples must hold one array for each group. Give several outcomes as the array's columns.")
    return Task(samples, Between(kind, centred=False), Independent())


def compare_means(task: Task) -> TestResult:
    """The test of such a task."""
    assert isinstance(task.statistic, Between) and task.key is not None
    kind, real = task.statistic.kind, task.plan.sizes if isinstance(task.plan, Padded) else None
    data, null = (Problem(task.data, Between(kind, centred, real), task.plan) for centred in (False, True))
    draws = Resampling(null, task.key, task.n_resamples, task.batch_size).drawn
    result = compare(
        data.estimate, draws, data.data, offsets(data.data), data.structure, alternative="greater", method=kind
    )
    constant = jnp.stack([(group == group[0]).all(axis=0) for group in data.data])
    doubtful = constant.any(axis=0) if kind == "james" else constant.all(axis=0)
    return result._replace(status=result.status | flag(Status.DEGENERATE, doubtful))
