"""`scipy.stats.bootstrap` on jaxboot's engine, so that changing one import is enough."""

from jaxboot._base.public import publish as _publish
from jaxboot.compat._scipy import BootstrapResult, ConfidenceInterval, bootstrap

__all__ = ["BootstrapResult", "ConfidenceInterval", "bootstrap"]

_publish(__name__)
