"""The figures of docs/choosing.md for designs other than one sample."""

import pandas as pd

from benchmarks.designs.design import RULE_1

LEVEL = 0.95
CELL = ["set", "family", "design", "cell"]
AS_WELL = 0.01  # a rival covers as well if it is within this of `auto`, or of the level where `auto` is above that
WELL, BADLY = 0.93, 0.90


def scored(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of `auto`, each with its mean width over that of the narrowest rival that covers as well, if any."""
    auto = table[table["method"] == "auto"].set_index(CELL)
    rivals = table[table["method"] != "auto"].join(auto["coverage"].clip(upper=LEVEL).rename("bar"), on=CELL)
    narrowest = rivals[rivals["coverage"] >= rivals["bar"] - AS_WELL].groupby(CELL)["mean_width"].min()
    return auto.assign(width=auto["mean_width"] / narrowest).reset_index()


def _by_design(rows: pd.DataFrame, auto: pd.DataFrame) -> pd.DataFrame:
    """Each method's mean error in points and, after a slash, its lowest coverage."""
    groups = rows.assign(error=(rows["coverage"] - LEVEL).abs()).groupby(["family", "design", "method"], sort=False)
    figures = 100 * groups.agg(error=("error", "mean"), lowest=("coverage", "min"))
    text = figures.apply(lambda row: f"{row['error']:.1f} / {row['lowest']:.0f}", axis=1).unstack(fill_value="")
    own = auto.groupby(["family", "design"], sort=False).agg(cells=("cell", "size"), width=("width", "median"))
    return own.round(2).join(text)


def show(table: pd.DataFrame) -> None:
    """Print the errors, and how `auto` stands against its targets."""
    for name, rows in table.groupby("set", sort=False):
        auto = scored(rows)
        print(f"\n{name}: mean error in points / lowest coverage\n{_by_design(rows, auto).to_string()}\n")
        errors = 100 * (rows.pivot_table(index=CELL, columns="method", values="coverage") - LEVEL).abs()
        print(f"auto misses by {errors['auto'].mean():.2f} points over {len(auto)} cells (target: at most 2)")
        for rival in (RULE_1, "bca", "percentile"):
            both = errors[["auto", rival]].dropna().mean()
            print(f"  {both['auto']:.2f} against {both[rival]:.2f} on the {errors[rival].count()} cells of {rival}")
        width = auto["width"].dropna()
        print(
            f"Its median width is {width.median():.2f} of the narrowest that covers as well (target: at most 1.3), and "
            f"over 1.3 in {(width > 1.3).sum()} cells. No rival covers as well in {len(auto) - len(width)}."
        )
        print(
            f"It misses on its worse side {100 * auto[['miss_low', 'miss_high']].max(axis=1).mean():.1f}% of the time."
        )
        good, shown = auto[auto["coverage"] >= WELL], [*CELL[1:], "coverage", "flagged"]
        print(
            f"In the {len(good)} cells that cover {WELL:.0%}, {good['flagged'].mean():.1%} of the results are flagged."
        )
        for title, found in {
            f"Cells under {BADLY:.0%}": auto[auto["coverage"] < BADLY],
            "Cells that cover well, and are flagged a tenth of the time": good[good["flagged"] > 0.1],
        }.items():
            print(f"{title}:\n{found[shown].to_string(index=False) if len(found) else 'none'}")
