"""The command line."""

import argparse
from collections.abc import Sequence

from jaxboot._base import background
from jaxboot._base.version import VERSION
from jaxboot._cli.cache import cache
from jaxboot._cli.demo import demo
from jaxboot._cli.doctor import doctor
from jaxboot._cli.reproduce import NAMES, Options, reproduce


def parsers() -> list[argparse.ArgumentParser]:
    """The parser of the whole command line, and then that of each command."""
    parser = argparse.ArgumentParser(prog="jaxboot", description="Bootstrap intervals and coverage studies.")
    parser.add_argument("--version", action="version", version=f"jaxboot {VERSION}")
    commands = parser.add_subparsers(required=True, metavar="command")
    command = commands.add_parser("demo", help="intervals for real data, and a small study of their coverage")
    command.set_defaults(run=lambda _: demo())
    command = commands.add_parser("reproduce", help="rerun a published table and print it beside the printed figures")
    command.add_argument("name", choices=(*NAMES, "all"), type=str.lower)
    command.add_argument("--n-datasets", type=int, metavar="N", help="simulated data sets for each cell")
    command.add_argument("--key", type=int, default=0, help="the random key (default: 0)")
    command.set_defaults(run=_reproduce)
    command = commands.add_parser("doctor", help="check the numbers that the device in use gives, and its speed")
    command.set_defaults(run=lambda _: doctor())
    command = commands.add_parser("cache", help="show the store of compiled programs")
    command.add_argument("--clear", action="store_true", help="empty it")
    command.set_defaults(run=lambda options: cache(options.clear))
    return [parser, *commands.choices.values()]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    parser = parsers()[0]
    options = parser.parse_args(arguments)
    try:
        return options.run(options) or 0
    except ValueError as error:
        parser.error(str(error))
    except KeyboardInterrupt:
        background.abandon()
        return 130


def _reproduce(options: argparse.Namespace) -> int:
    agreed = True
    for name in NAMES if options.name == "all" else [options.name]:
        report = reproduce(name, Options(options.n_datasets, options.key))
        print(report, end="\n\n", flush=True)
        agreed &= bool(report.agrees.all())
    return 0 if agreed else 1
