"""`python -m benchmarks.comparison`: run or resume the comparison, and rewrite its table and its picture."""

import argparse
import itertools
import pathlib

import pandas as pd

from benchmarks.comparison import summary
from benchmarks.comparison.run import DESIGNS, STUDIES, run

HERE = pathlib.Path(__file__).parent


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.comparison")
    parser.add_argument("--n-datasets", type=int, default=2000, help="for each cell (default: 2000)")
    parser.add_argument("--checkpoints", type=pathlib.Path, default="runs/comparison", help="where to save work")
    parser.add_argument("--only", nargs="+", choices=STUDIES, help="just compute these, so that processes can share")
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS), help="default: both")
    parser.add_argument("--saved", action="store_true", help="just summarise results.csv")
    options = parser.parse_args()
    if not options.saved:
        parts = itertools.product(options.designs, options.only or STUDIES)
        table = pd.concat([run(design, name, options.n_datasets, options.checkpoints) for design, name in parts])
        if options.only:
            return
        table.to_csv(HERE / "results.csv", index=False, float_format="%.4g")
    table = pd.read_csv(HERE / "results.csv")
    summary.show(table)
    summary.draw(table, HERE.parent.parent / "docs" / "comparison.png")


if __name__ == "__main__":
    main()
