"""Methods that take each limit from whichever of two others puts it farther out."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base.status import Status
from jaxboot._engine.resampling import Resampling
from jaxboot.methods._bca import BCa
from jaxboot.methods._method import Curve, Limit, Method, as_limit
from jaxboot.methods._studentized import Studentized

_NEGLIGIBLE = 0.01  # of the resamples


def _is_farther(p: Array, limit: Limit, other: Limit) -> Array:
    return jnp.where(p < 0.5, limit.value < other.value, limit.value > other.value)


class _TieProof(Studentized):
    """The bootstrap-t leaves out resamples of one repeated value. In sparse counts those are a whole tail."""

    @property
    def label(self) -> str:
        return Studentized.name

    def curve(self, fit: Resampling) -> Curve:
        own, other = super().curve(fit), BCa().curve(fit)

        def limit(p: Array) -> Limit:
            first, second = as_limit(own(p)), as_limit(other(p))
            moved = _is_farther(p, second, first) & (first.status & Status.ZERO_STANDARD_ERROR != 0)
            second = second._replace(status=first.status | second.status, dropped=first.dropped)
            return jax.tree.map(functools.partial(jnp.where, moved), second, first)

        return limit


class _Envelope(Method):
    """A resampled interval, which follows skewness, around one that knows how small the design is.

    `sufficient` says that the two are known to do with as few clusters as the second.
    """

    resampled: Method
    floor: Method
    sufficient: bool = False

    @property
    def label(self) -> str:
        return f"{self.resampled.label}+{self.floor.label}"

    def _allows_for_small_strata(self) -> bool:
        return self.resampled._allows_for_small_strata()

    def _allows_for_few_clusters(self) -> bool:
        return self.sufficient

    def curve(self, fit: Resampling) -> Curve:
        own, other = self.resampled.curve(fit), self.floor.curve(fit)

        def limit(p: Array) -> Limit:
            first, second = as_limit(own(p)), as_limit(other(p))
            moved = _is_farther(p, second, first)
            # Among a few clusters, the odd resample repeats one of them and has no standard error.
            harmless = jnp.where(first.dropped <= _NEGLIGIBLE * fit.count, np.int32(Status.ZERO_STANDARD_ERROR), 0)
            return first._replace(
                value=jnp.where(moved, second.value, first.value),
                mc_error=jnp.where(moved, 0, first.mc_error),
                status=first.status & ~harmless | second.status & Status.SMALL_SAMPLE,
            )

        return limit
