"""Pictures of results. Each function takes `ax=` and returns the matplotlib axes. They need the `plot` extra."""

from jaxboot.plot._coverage import binomial_coverage, study
from jaxboot.plot._dose import dose_response
from jaxboot.plot._replicates import bootstrap

__all__ = ["binomial_coverage", "bootstrap", "dose_response", "study"]
