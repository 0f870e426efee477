"""Public classes and functions report their public module, so that pickles and help survive a move."""

import inspect
from types import ModuleType


def publish(*modules: ModuleType) -> None:
    """Give every export the name of the first of these modules that lists it."""
    for module in reversed(modules):
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isclass(value) or inspect.isfunction(value):
                value.__module__ = module.__name__


def is_own(value: object) -> bool:
    """Whether this is a module-level function or class of the package, which never changes."""
    module = getattr(value, "__module__", None) or ""
    return module.partition(".")[0] == "jaxboot" and "<" not in getattr(value, "__qualname__", "<")
