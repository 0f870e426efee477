"""`python -m benchmarks.designs`: run or resume the comparison of designs, and rewrite its table."""

import argparse
import pathlib
import time

import pandas as pd

from benchmarks.designs import chosen_on, held_out, summary

RESULTS = pathlib.Path(__file__).parent / "results.csv"
SETS = {"chosen on": chosen_on.DESIGNS, "held out": held_out.DESIGNS}


def run_all(n_datasets: int, folder: pathlib.Path) -> pd.DataFrame:
    """Every design's rows. Those that `folder` holds already are not computed again."""
    folder.mkdir(parents=True, exist_ok=True)
    parts = []
    for name, designs in SETS.items():
        for design in designs:
            path, start = folder / f"{name}, {design.family}, {design.name}, {n_datasets}.csv", time.process_time()
            if not path.exists():
                rows = design.run(n_datasets)
                rows.insert(0, "set", name)
                rows.to_csv(path, index=False)
                print(f"{path.stem}: {time.process_time() - start:.0f} CPU s", flush=True)
            parts.append(pd.read_csv(path))
    return pd.concat(parts)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.designs")
    parser.add_argument("--n-datasets", type=int, default=2048, help="for each cell (default: 2048)")
    parser.add_argument("--folder", type=pathlib.Path, default="runs/designs", help="where to keep finished designs")
    parser.add_argument("--saved", action="store_true", help="just summarise results.csv")
    options = parser.parse_args()
    if not options.saved:
        run_all(options.n_datasets, options.folder).to_csv(RESULTS, index=False, float_format="%.4g")
    summary.show(pd.read_csv(RESULTS))


if __name__ == "__main__":
    main()
