"""Bootstrap intervals, tests and coverage studies: NumPy in, NumPy out. `jaxboot.core` is the pure JAX face."""

from jaxboot._base.status import BootstrapWarning, Status

__version__ = "0.1.0"

__all__ = ["BootstrapWarning", "Status"]
