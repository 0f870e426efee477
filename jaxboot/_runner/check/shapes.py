"""Shapes of distribution, and which of them a sample cannot rule out.

A shape is a symmetric law bent by Tukey's g-transform. Its tails are those of a beta, of the normal, or of Tukey's h
family, so the lognormal is among them, and the gamma and Student's t are near. A sample is compared with each by its
L-skewness and L-kurtosis (Hosking 1990), which need no search and which one outlier cannot dominate.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy  # which loads scipy.special at its first use, a quarter of a second that other calls are spared

FEWEST = 5  # values, below which a sample says nothing of its shape
_DEVIANCE = 0.5  # how much worse than the best a shape may fit, as twice the log of the likelihood ratio

_TAILS = (-2.0, -1.0, -0.5, -0.25, -0.125, -0.0625, 0.0, 0.04, 0.08, 0.12, 0.16, 0.2, 0.25, 0.3, 0.4, 0.5)
_SKEWS = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.15, 1.3, 1.5, 1.75, 2.0)
_SCORES = np.linspace(-6, 6, 1201)
_SAMPLES, _LONGEST = 300, 200  # from which the law of the two ratios is found; it is scaled to longer ones


class Shape(NamedTuple):
    """`tail` is Tukey's h, or if negative −1/a for a beta(a, a). `skew` is Tukey's g."""

    tail: float
    skew: float

    def at(self, scores: np.ndarray) -> np.ndarray:
        """The quantiles at these normal scores."""
        body = scores if self.tail >= 0 else np.interp(scores, _SCORES, _beta(-1 / self.tail))
        bent = np.expm1(self.skew * body) / self.skew if self.skew else body
        return bent * np.exp(self.tail * scores**2 / 2) if self.tail > 0 else bent


_SHAPES = [Shape(tail, skew) for tail in _TAILS for skew in _SKEWS]


@functools.cache
def _beta(a: float) -> np.ndarray:
    return (2 * scipy.special.betaincinv(a, a, scipy.special.ndtr(_SCORES)) - 1) * (2 * a + 1) ** 0.5


def _l_moments(ordered: np.ndarray) -> np.ndarray:
    """The second, third and fourth L-moments of samples that are sorted along the last axis."""
    n = ordered.shape[-1]
    b1, b2, b3 = np.cumprod([(np.arange(n) - k) / (n - 1 - k) for k in range(3)], axis=0)
    return ordered @ np.stack([2 * b1 - 1, 6 * b2 - 6 * b1 + 1, 20 * b3 - 30 * b2 + 12 * b1 - 1], axis=1) / n


def _ratios(ordered: np.ndarray) -> np.ndarray:
    moments = _l_moments(ordered)
    return moments[..., 1:] / moments[..., :1]


@functools.lru_cache(64)
def _laws_of_ratios(n: int) -> tuple[np.ndarray, np.ndarray]:
    """For each shape, the mean and the covariance of the two ratios in samples of n."""
    scores = np.sort(np.random.default_rng(0).standard_normal((_SAMPLES, n)))
    scores = np.concatenate([scores, -scores[:, ::-1]])
    places = np.rint(np.interp(scores, _SCORES, np.arange(len(_SCORES)))).astype(int)
    ratios = [_ratios(shape.at(_SCORES)[places]) for shape in _SHAPES]
    return np.mean(ratios, axis=1), np.array([np.cov(own.T) for own in ratios])


def plausible(values: np.ndarray) -> dict[str, Shape]:
    """The lightest, the heaviest and the most skewed of the shapes that fit nearly as well as the best."""
    ratios = _ratios(np.sort(values))
    mean, covariance = _laws_of_ratios(min(len(values), _LONGEST))
    covariance = covariance * min(1, _LONGEST / len(values))
    gap = [abs(ratios[0]), ratios[1]] - mean
    deviance = (gap * np.linalg.solve(covariance, gap[..., None])[..., 0]).sum(axis=1)
    deviance += np.linalg.slogdet(covariance)[1]
    order = np.argsort(deviance)  # so that the better fit breaks a tie
    kept = [_SHAPES[place] for place in order if deviance[place] <= deviance[order[0]] + _DEVIANCE]
    found = {
        "light tails": min(kept, key=lambda shape: shape.tail),
        "heavy tails": max(kept, key=lambda shape: shape.tail),
        "skewed": max(kept, key=lambda shape: shape.skew),
    }
    return {name: shape._replace(skew=-shape.skew if ratios[0] < 0 else shape.skew) for name, shape in found.items()}


def quantiles(shape: Shape, values: np.ndarray, count: int) -> np.ndarray:
    """`count` evenly spaced quantiles of the shape, with the sample's mean and its second L-moment."""
    grid = shape.at(scipy.special.ndtri((np.arange(count) + 0.5) / count))
    return values.mean() + (grid - grid.mean()) * _l_moments(np.sort(values))[0] / _l_moments(grid)[0]
