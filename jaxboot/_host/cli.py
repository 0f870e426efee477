"""The command line."""

import argparse
from collections.abc import Sequence

from jaxboot._base.version import VERSION
from jaxboot._host.demo import demo


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    parser = argparse.ArgumentParser(prog="jaxboot", description="Bootstrap intervals and coverage studies.")
    parser.add_argument("--version", action="version", version=f"jaxboot {VERSION}")
    commands = parser.add_subparsers(required=True, metavar="command")
    command = commands.add_parser("demo", help="intervals for real data, and a small study of their coverage")
    command.set_defaults(run=lambda _: demo())
    options = parser.parse_args(arguments)
    try:
        return options.run(options) or 0
    except KeyboardInterrupt:
        return 130
