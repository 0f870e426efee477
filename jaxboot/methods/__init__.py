"""Methods: how replicates become confidence limits."""

from jaxboot._engine.resampling import Resampling
from jaxboot._numerics.empirical import Empirical
from jaxboot.methods._abc import ABC
from jaxboot.methods._auto import Auto
from jaxboot.methods._bca import BC, BCa
from jaxboot.methods._design import AdjustedJackknife, Cosine
from jaxboot.methods._double import Double
from jaxboot.methods._jackknife import HinkleyWei, Jackknife
from jaxboot.methods._method import Limit, Method
from jaxboot.methods._normal import Normal, T
from jaxboot.methods._order_statistics import OrderStatistics
from jaxboot.methods._percentile import Basic, Percentile, Shortest
from jaxboot.methods._simultaneous import Simultaneous
from jaxboot.methods._studentized import Studentized, Symmetric
from jaxboot.methods._wilson import Wilson
from jaxboot.methods._woodruff import Woodruff

__all__ = [
    "ABC",
    "BC",
    "AdjustedJackknife",
    "Auto",
    "BCa",
    "Basic",
    "Cosine",
    "Double",
    "Empirical",
    "HinkleyWei",
    "Jackknife",
    "Limit",
    "Method",
    "Normal",
    "OrderStatistics",
    "Percentile",
    "Resampling",
    "Shortest",
    "Simultaneous",
    "Studentized",
    "Symmetric",
    "T",
    "Wilson",
    "Woodruff",
]
