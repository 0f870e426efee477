"""Plans: how a data set is resampled, and what its jackknife leaves out."""

from jaxboot._resamples import NewData, Rows, Units, Weights
from jaxboot.plans._bayesian import Bayesian
from jaxboot.plans._block import Block
from jaxboot.plans._cluster import Cluster
from jaxboot.plans._counts import Counts
from jaxboot.plans._litter import Litter
from jaxboot.plans._parametric import Parametric
from jaxboot.plans._plan import Plan
from jaxboot.plans._poisson import Poisson
from jaxboot.plans._residual import Residual
from jaxboot.plans._rows import Iid, Independent, Paired
from jaxboot.plans._smoothed import Smoothed
from jaxboot.plans._stratified import Stratified
from jaxboot.plans._subsample import Subsample
from jaxboot.plans._wild import Wild

__all__ = [
    "Bayesian",
    "Block",
    "Cluster",
    "Counts",
    "Iid",
    "Independent",
    "Litter",
    "NewData",
    "Paired",
    "Parametric",
    "Plan",
    "Poisson",
    "Residual",
    "Rows",
    "Smoothed",
    "Stratified",
    "Subsample",
    "Units",
    "Weights",
    "Wild",
]
