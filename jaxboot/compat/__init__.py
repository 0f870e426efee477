"""`scipy.stats.bootstrap` on jaxboot's engine, so that changing one import is enough."""

from jaxboot.compat._scipy import BootstrapResult, ConfidenceInterval, bootstrap

__all__ = ["BootstrapResult", "ConfidenceInterval", "bootstrap"]
