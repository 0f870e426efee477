"""The double bootstrap repairs the percentile interval's coverage in a small, skewed sample.

The data are ten draws of |Z|, whose mean is √(2/π). Each has 299 resamples, and each of those has 299 more.
Pass a number of data sets to change the default: python examples/double_bootstrap.py 20000
"""

import math
import sys

import jax.numpy as jnp

import jaxboot as jb

study = jb.coverage(
    lambda key: jnp.abs(jb.random.normal(key, (10,))),
    "mean",
    truth=math.sqrt(2 / math.pi),
    methods={
        "percentile": "percentile",
        "double, shared pattern": jb.methods.Double(n_inner=299),
        "double, separate patterns": jb.methods.Double(n_inner=299, shared=False),
    },
    level=0.9,
    n_resamples=299,
    n_datasets=int(sys.argv[1]) if len(sys.argv) > 1 else 2000,
    key=0,
)
print(study)

percentile, shared, separate = study.table["coverage"]
print(f"\nThe 90% percentile interval covers {percentile:.1%} of the time, and {shared:.1%} once it is calibrated.")
print(f"An inner pattern for each resample, in place of one for all, gives {separate:.1%}.")
