"""What a jackknife leaves out."""

from jax import Array

from jaxboot._base.record import Record


class Units(Record):
    """What the jackknife leaves out of one sample, one at a time.

    `count` is their number. `of_row` gives each row's unit, where a unit is more than a row. `strata` gives
    each unit's stratum, below `n_strata`. `copies` says how often each unit occurs, where that is not once.

    >>> jb.plans.Units(2, of_row=jnp.array([0, 0, 1, 1, 1])).count
    2
    """

    count: int
    of_row: Array | None = None
    strata: Array | None = None
    n_strata: int = 1
    copies: Array | None = None
