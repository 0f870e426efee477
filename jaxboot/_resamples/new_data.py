"""Resamples that are data sets of their own."""

from typing import Any

from jaxboot._base.record import Record


class NewData(Record):
    """A resample given as a whole new data set, with the structure of the original.

    >>> jb.plans.NewData(jnp.zeros(3)).data.shape
    (3,)
    """

    data: Any
