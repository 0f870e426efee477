"""Pictures of results. Each function takes `ax=` and returns the matplotlib axes. They need the `plot` extra."""

from jaxboot._base.public import publish as _publish
from jaxboot.plot._binomial import binomial_coverage
from jaxboot.plot._check import check
from jaxboot.plot._dose import dose_response
from jaxboot.plot._replicates import bootstrap
from jaxboot.plot._study import study

__all__ = ["binomial_coverage", "bootstrap", "check", "dose_response", "study"]

_publish(__name__)
