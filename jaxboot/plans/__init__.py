"""Plans: how a data set is resampled, and what its jackknife leaves out."""

from jaxboot.plans._plan import Plan
from jaxboot.plans._rows import Iid, Independent, Paired
from jaxboot.plans._stratified import Stratified
from jaxboot.random._draws import NewData, Rows, Units, Weights

__all__ = [
    "Iid",
    "Independent",
    "NewData",
    "Paired",
    "Plan",
    "Rows",
    "Stratified",
    "Units",
    "Weights",
]
