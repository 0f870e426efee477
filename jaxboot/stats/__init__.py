"""Statistics: what is computed from a data set. Any JAX function is one; these declare a structure."""

from jaxboot.stats._difference import difference
from jaxboot.stats._keyed import Keyed
from jaxboot.stats._logistic import logistic
from jaxboot.stats._means import OfMeans
from jaxboot.stats._metrics import accuracy, auc, f1, precision, recall
from jaxboot.stats._moments import correlation, mean, mean_difference, ratio, skewness, std, variance
from jaxboot.stats._ols import ols
from jaxboot.stats._ranks import OfRanks, median, quantile, trimmed_mean
from jaxboot.stats._statistic import Bound, Statistic, Weighted

__all__ = [
    "Bound",
    "Keyed",
    "OfMeans",
    "OfRanks",
    "Statistic",
    "Weighted",
    "accuracy",
    "auc",
    "correlation",
    "difference",
    "f1",
    "logistic",
    "mean",
    "mean_difference",
    "median",
    "ols",
    "precision",
    "quantile",
    "ratio",
    "recall",
    "skewness",
    "std",
    "trimmed_mean",
    "variance",
]
