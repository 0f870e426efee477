import importlib.metadata
import os

# Tests check numbers, not speed, and most of their time goes into compiling. This must precede JAX's import.
os.environ["XLA_FLAGS"] = os.environ.get("XLA_FLAGS", "") + " --xla_backend_optimization_level=1"
if importlib.metadata.version("jaxlib").startswith("0.10."):  # its older code generator compiles faster
    os.environ["XLA_FLAGS"] += " --xla_cpu_use_fusion_emitters=false"
os.environ["JAXBOOT_CACHE"] = "off"  # the tests of the store name folders of their own

import jax
import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("quick")


@pytest.fixture
def x64():
    """Run `core` in float64. Without this fixture x64 is off, as it is for a new user."""
    with jax.enable_x64(True):
        yield
