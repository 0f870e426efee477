"""Resamples that are data sets of their own."""

from jaxboot._base.record import Record
from jaxboot._base.types import Arrays


class NewData(Record):
    """A resample given as a whole new data set, with the structure of the original.

    >>> jb.plans.NewData(jnp.zeros(3)).data.shape
    (3,)
    """

    data: Arrays
