"""Run the speed benchmarks: `python -m benchmarks [name ...]`."""

import argparse
import importlib
import os
import pathlib
import platform
import sys

import jax
import scipy

from benchmarks import race


def main() -> int:
    """Each module that defines `races()` yields `Race`s, and one that defines `report()` prints for itself."""
    sources = {path.stem: path.read_text() for path in sorted(pathlib.Path(__file__).parent.glob("[a-z]*.py"))}
    names = [name for name, text in sources.items() if "\ndef races(" in text or "\ndef report(" in text]
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(names)}; all by default")
    parser.add_argument("--only", default="", help="run just the races whose name holds this text")
    parser.add_argument("--races", action="store_true", help="leave out the reports, which take longer")
    options = parser.parse_args()
    if unknown := set(options.names) - set(names):
        parser.error(f"unknown benchmark {unknown.pop()!r}; the choices are {', '.join(names)}")
    print(
        f"Python {platform.python_version()}, JAX {jax.__version__}, SciPy {scipy.__version__}, "
        f"{os.cpu_count()} cores, {jax.devices()[0].device_kind}"
    )
    agreed = True
    for name in options.names or names:
        module = importlib.import_module(f"benchmarks.{name}")
        for entry in getattr(module, "races", tuple)():
            if options.only in entry.name:
                agreed &= race.run(entry)
        if not options.races:
            getattr(module, "report", tuple)()
    print(f"Peak memory, baselines included: {race.peak_gb():.2f} GB")
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
