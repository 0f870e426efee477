"""`python -m benchmarks.comparison`: run or resume the comparison, and rewrite its table and its picture."""

import argparse
import pathlib
import time

import pandas as pd

from benchmarks.comparison import summary
from benchmarks.comparison.run import run_all

HERE = pathlib.Path(__file__).parent


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.comparison")
    parser.add_argument("--n-datasets", type=int, default=10_000, help="for each cell of the grid (default: 10000)")
    parser.add_argument("--n-held-out", type=int, default=2000, help="for each held-out cell (default: 2000)")
    parser.add_argument(
        "--dtype", choices=["float32", "float64"], default="float32", help="of the data (default: float32)"
    )
    parser.add_argument("--checkpoints", type=pathlib.Path, default="runs/comparison", help="where to save work")
    parser.add_argument("--saved", action="store_true", help="just summarise results.csv")
    options = parser.parse_args()
    if not options.saved:
        start = time.perf_counter()
        table = run_all(
            {"grid": options.n_datasets, "held-out": options.n_held_out}, options.dtype, options.checkpoints
        )
        print(f"in all: {(time.perf_counter() - start) / 60:.1f} minutes")
        table.to_csv(HERE / "results.csv", index=False, float_format="%.4g")
    table = pd.read_csv(HERE / "results.csv")
    summary.show(table)
    summary.draw(table, HERE.parent.parent / "docs" / "comparison.png")


if __name__ == "__main__":
    main()
