"""A statistic, a plan and a method of one's own. They combine with each other and with the built-in ones."""

import jax.numpy as jnp
from jax.scipy.special import ndtri

import jaxboot as jb


class Atkinson(jb.stats.Statistic):
    """Atkinson's index of inequality: one less the ratio of a power mean to the mean."""

    aversion: float = 0.5
    accepts_weights = True  # so it also works with plans that reweight rows, such as Cluster

    def __call__(self, x, weights=None):
        power = 1 - self.aversion
        return 1 - jnp.average(x**power, weights=weights) ** (1 / power) / jnp.average(x, weights=weights)


class Bootknife(jb.plans.Plan):
    """Leave out one row at random, then draw n from the rest. This offsets the narrowness of small samples."""

    def sampler(self, x):
        n = len(x)

        def draw(key):
            first, second = jb.random.split(key)
            left_out, rows = jb.random.indices(first, n), jb.random.indices(second, n - 1, n)
            return jb.plans.Rows(rows + (rows >= left_out))

        return draw

    def units(self, x):  # what the jackknife leaves out, which BCa needs
        return (jb.plans.Units(len(x)),)


class RobustNormal(jb.methods.Method):
    """The normal interval, with its standard error taken from the quartiles of the replicates."""

    name = "robust normal"

    def curve(self, fit):
        error = (fit.distribution.quantile(0.75) - fit.distribution.quantile(0.25)) / (2 * ndtri(0.75))
        return lambda p: fit.estimate + ndtri(p) * error


if __name__ == "__main__":
    methods = ["bca", RobustNormal()]
    print(jb.interval(jb.datasets.manly(), Atkinson(), plan=Bootknife(), method=methods, level=0.9, key=0))
