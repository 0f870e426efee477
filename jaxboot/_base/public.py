"""Public classes and functions report their public module, so that pickles and help survive a move."""

import inspect
import sys


def publish(*modules: str) -> None:
    """Give the exports that are imported so far the name of their module. That of the package itself prevails."""
    for module in modules:
        contents = vars(sys.modules[module])
        for value in map(contents.get, contents["__all__"]):
            if (inspect.isclass(value) or inspect.isfunction(value)) and value.__module__.startswith("jaxboot."):
                value.__module__ = module


def is_own(value: object) -> bool:
    """Whether this is a module-level function or class of the package, which never changes."""
    module = getattr(value, "__module__", None) or ""
    return module.partition(".")[0] == "jaxboot" and "<" not in getattr(value, "__qualname__", "<")
