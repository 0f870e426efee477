"""Dirichlet weights."""

from jax import Array

from jaxboot._base.types import Arrays
from jaxboot._numerics.layout import materialize_floats
from jaxboot._resamples import Draws, NewData, Units, Weights, n_rows
from jaxboot.plans._plan import Plan, Sampler
from jaxboot.random._continuous import exponential


class Bayesian(Plan):
    """Flat Dirichlet weights that sum to n, so that replicates are draws from a posterior (Rubin 1981).

    No row ever drops out. `method="percentile"` gives the credible interval.

    >>> weights = jb.bootstrap([1.0, 2.0, 6.0], "mean", plan="bayesian", key=0).resample(0)
    >>> bool((weights > 0).all()), round(float(weights.sum()), 9)
    (True, 3.0)
    """

    def sampler(self, data: Arrays) -> Sampler:
        def draw(key: Array) -> Weights:
            gaps = materialize_floats(exponential(key, n_rows(data)))
            return Weights(gaps / gaps.mean())

        return draw

    def units(self, data: Arrays) -> tuple[Units, ...]:
        raise ValueError(
            "plan Bayesian has no jackknife, which this method needs: its replicates are a posterior, with twice "
            "the skewness that BCa corrects for. Use method='percentile'."
        )

    def nest(self, data: Arrays, draw: Draws | NewData) -> tuple[Plan, Arrays]:
        raise ValueError(
            "plan Bayesian cannot be nested, which this method needs: a draw from the posterior is not a data "
            "set. Use method='percentile'."
        )
