"""The protocol of an interval method."""

from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr
from jax.typing import ArrayLike, DTypeLike

from jaxboot._base import checks
from jaxboot._base.record import Record
from jaxboot._base.status import Status, flag
from jaxboot._engine.resampling import Resampling
from jaxboot._numerics.empirical import Empirical, gap


class Limit(NamedTuple):
    """One confidence limit for each component, with what is known of its quality.

    `needed` is the number of resamples that a flagged limit calls for, and `dropped` counts those left out.

    >>> jb.methods.Limit(1.5, status=jb.Status.SMALL_SAMPLE).mc_error
    0.0
    """

    value: Array
    mc_error: Array | float = 0.0
    status: Array | int = 0
    needed: Array | int = 0
    dropped: Array | int = 0

    def flagged(self, bit: Status, where: ArrayLike) -> "Limit":
        """The same limit, with one more flag where the condition holds."""
        return self._replace(status=self.status | flag(bit, where))


Curve = Callable[[Array], Limit | Array]  # from p to the limit that exceeds the truth with probability p
Bounds = Callable[[Array], tuple[Limit, Limit]]  # from an error rate to the lower and the upper limit

Sway = Callable[[Array, Array], Array]  # from p and the limit there to a number for each resample

_BY_NAME: dict[str, type["Method"]] = {}


class Method(Record):
    """How replicates become limits. A subclass declares its options as fields and defines `curve`.

    >>> class Reflected(jb.methods.Method):
    ...     def curve(self, fit):
    ...         draws = fit.distribution
    ...         return lambda p: 2 * fit.estimate - draws.quantile(1 - p)
    >>> jb.interval([1, 2, 6, 7], "mean", method=Reflected(), key=0).method
    'reflected'
    """

    name: ClassVar[str] = ""  # the label of its results; by default the class's name in lower case
    uses_replicates: ClassVar[bool] = True
    equal_tailed: ClassVar[bool] = True  # a two-sided interval is two one-sided limits
    nested: ClassVar[bool] = True  # an interval holds all those of lower levels

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" not in cls.__dict__:
            cls.name = cls.__name__.lower()
        if cls.__module__.startswith(__package__ + ".") and not cls.name.startswith("_"):
            _BY_NAME[cls.name] = cls

    @property
    def label(self) -> str:
        """What an interval calls this method when another has chosen it."""
        return self.name

    def curve(self, fit: Resampling) -> Curve:
        """A function from p, of shape (k,), to the limits that exceed the truth with probability p.

        It returns an array or a `Limit`. Read what it needs from `fit` here, outside that function.
        """
        raise NotImplementedError(f"{type(self).__name__} must define curve(self, fit).")

    def bounds(self, fit: Resampling, side: str) -> Bounds:
        """A function from the error rate to both limits. Override it for unequal tails."""
        return tails(self.curve(fit), side)

    def position(self, fit: Resampling, value: Array) -> Array:
        """The p at which the curve passes `value`. The double bootstrap calibrates its distribution."""
        curve = self.curve(fit)

        def halve(step: Array, z: Array) -> Array:
            stride = 3 * 0.5 ** step.astype(z.dtype)
            return z + jnp.sign(value - as_limit(curve(ndtr(z))).value).astype(z.dtype) * stride

        return ndtr(lax.fori_loop(np.int32(0), np.int32(16), halve, jnp.zeros_like(fit.estimate)))

    def _allows_for_small_strata(self) -> bool:
        """Whether the width rests on an unbiased variance, and not on that of the resamples."""
        return False

    def _allows_for_few_clusters(self) -> bool:
        """Whether the method flags a small sample by a measure of its own, in place of the plan's."""
        return False

    def _sway(self, fit: Resampling) -> Sway:
        """How each resample pulls a limit upward, on any scale. Noise that shares the resamples covaries with it."""
        return lambda p, value: jnp.zeros_like(fit.replicates)

    def resolve(self, fit: Resampling) -> "Method":
        """The method that does the work, for one that only chooses among others."""
        return self


MethodLike: TypeAlias = str | type[Method] | Method


def as_limit(limit: Limit | Array) -> Limit:
    """A curve's result with every field an array of one shape."""
    limit = limit if isinstance(limit, Limit) else Limit(limit, jnp.nan)
    value = jnp.asarray(limit.value)
    kinds: tuple[DTypeLike, ...] = (value.dtype, value.dtype, np.int32, np.int32, np.int32)
    return Limit(*(jnp.broadcast_to(jnp.asarray(v, t), value.shape) for v, t in zip(limit, kinds, strict=True)))


def pair(curve: Curve, low: Array, high: Array) -> tuple[Limit, Limit]:
    """The curve at two probabilities, in one traced copy of it."""
    both = jax.vmap(lambda p: as_limit(curve(p)))(jnp.stack([low, high]))
    return jax.tree.map(lambda field: field[0], both), jax.tree.map(lambda field: field[1], both)


def sided(low: Limit, high: Limit, side: str) -> tuple[Limit, Limit]:
    """Both limits, with an infinity in place of the one that a one-sided interval lacks."""
    endless = jnp.full_like(low.value, jnp.inf)
    return as_limit(Limit(-endless) if side == "upper" else low), as_limit(Limit(endless) if side == "lower" else high)


def tails(curve: Curve, side: str) -> Bounds:
    """The equal-tailed or one-sided interval of a curve."""

    def bounds(error: Array) -> tuple[Limit, Limit]:
        if side == "two-sided":
            return pair(curve, error / 2, 1 - error / 2)
        limit = as_limit(curve(error if side == "lower" else 1 - error))
        return sided(limit, limit, side)

    return bounds


def quantile_limit(draws: Empirical, p: Array, interpolation: str = "weibull", variance: Array | None = None) -> Limit:
    """The quantile of `draws` at p, flagged if it lies beyond the extreme ones.

    Its Monte Carlo error is the slope of the quantile function times the standard error of p, whose
    `variance` for one draw is p(1 − p) unless p is itself estimated.
    """
    place = draws.place(p, interpolation)
    spread = lax.stop_gradient(jnp.sqrt(draws.count * (p * (1 - p) if variance is None else variance)))
    # The slope is read no more than halfway to the extreme draw, where the gaps widen fast.
    reach = jnp.maximum(jnp.minimum(2 * spread, jnp.minimum(place, draws.count + 1 - place) / 2), 1)
    below, above = jnp.clip(place - reach, 1, draws.count - 1), jnp.clip(place + reach, 2, draws.count)
    low, value, high = jax.vmap(draws.at)(jnp.stack([below, place, above]))
    tail = jnp.minimum(p, 1 - p)
    slack = 4 * jnp.finfo(place.dtype).eps
    short = tail + slack < 1 / (draws.count + 1)
    needed = jnp.where(short, jnp.minimum(jnp.ceil(1 / (tail + slack) - 1), 2**30), 0)
    error = jnp.maximum(spread, 0.5) * gap(high, low) / jnp.maximum(above - below, 1)
    return Limit(value, error, flag(Status.TOO_FEW_RESAMPLES, short), needed)


def as_method(method: object, argument: str = "method") -> Method:
    """A method from its name, its class or itself."""
    if isinstance(method, type) and issubclass(method, Method):
        return method()
    return method if isinstance(method, Method) else _BY_NAME[checks.choice(argument, method, _BY_NAME)]()


def labelled(methods: Sequence[Method]) -> dict[str, Method]:
    """Each method under its name. Where names clash, the options that differ from the defaults are added."""
    names = [method.name for method in methods]
    result: dict[str, Method] = {}
    for method in methods:
        label = method.name
        if names.count(label) > 1:
            fields = method._fields().items()
            changed = [f"{k}={_spell(v)}" for k, v in fields if repr(v) != repr(getattr(type(method), k, None))]
            label += f"({', '.join(changed)})" if changed else ""
        result[checks.unused(label, result)] = method
    return result


def _spell(option: object) -> str:
    if isinstance(option, tuple):
        return "/".join(map(_spell, option))
    return option.name if isinstance(option, Method) else getattr(option, "__name__", None) or str(option)
