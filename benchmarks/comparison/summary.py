"""The figures and the picture of docs/choosing.md."""

import pathlib

import matplotlib.figure
import numpy as np
import pandas as pd

LEVEL = 0.95
JUDGED = ["mean", "median", "sd", "correlation"]
CELL = ["statistic", "population", "n"]
TITLES = {"sd": "standard deviation", "q05": "5% quantile", "q95": "95% quantile"}


def _scored(table: pd.DataFrame, design: str) -> pd.DataFrame:
    """Each row's coverage error, its error in the two tails, and its width beside the double bootstrap's."""
    rows = table[table["design"] == design]
    double = rows[rows["method"] == "double"].set_index(CELL)["mean_width"].rename("double")
    rows = rows.join(double, on=CELL)
    tail = (1 - LEVEL) / 2
    return rows.assign(
        error=100 * (rows["coverage"] - LEVEL).abs(),
        tails=50 * ((rows["miss_low"] - tail).abs() + (rows["miss_high"] - tail).abs()),
        width=rows["mean_width"] / rows["double"],
    )


def show(table: pd.DataFrame) -> None:
    """Print the errors in percentage points, and whether `auto` meets its targets."""
    for design in table["design"].unique():
        rows = _scored(table, design).query("n >= 8")
        judged = rows[rows["statistic"].isin(JUDGED)]
        everywhere = judged.groupby("method").filter(lambda part: part["statistic"].nunique() == len(JUDGED))
        overall = everywhere.groupby("method").agg(
            all=("error", "mean"),
            tails=("tails", "mean"),
            width=("width", "median"),
            geometric_width=("width", lambda ratios: np.exp(np.log(ratios).mean())),
        )
        print(f"\n{design}: mean absolute coverage error for n >= 8, and width beside the double bootstrap's")
        errors = rows.pivot_table(index="method", columns="statistic", values="error")
        print(errors.join(overall).sort_values("all").round(2).to_string())
        best = overall["all"].drop("auto").idxmin()
        print(
            f"auto has {overall['all']['auto'] / overall['all'][best]:.2f} of the error of {best} (target: at most "
            f"0.67), and {overall['width']['auto']:.2f} of the double bootstrap's width (target: at most 1.5)"
        )


def draw(table: pd.DataFrame, path: pathlib.Path) -> None:
    """Coverage against n: the mean over the populations, with a band from the worst to the best for `auto`."""
    rows = table[table["design"] == "grid"]
    figure = matplotlib.figure.Figure(figsize=(10, 5.6), layout="constrained")
    styles = {
        "percentile": "#999999",
        "bca": "#e69f00",
        "studentized": "#009e73",
        "double": "#cc79a7",
        "auto": "#0072b2",
    }
    names = ["mean", "sd", "correlation", "median", "q05", "q95"]
    for ax, name in zip(figure.subplots(2, 3, sharex=True, sharey=True).flat, names, strict=True):
        for method, colour in styles.items():
            coverage = rows[(rows["statistic"] == name) & (rows["method"] == method)].groupby("n")["coverage"]
            ax.plot(coverage.mean(), color=colour, label=method, marker="o", ms=3, lw=2.2 if method == "auto" else 1.2)
        ax.fill_between(coverage.mean().index, coverage.min(), coverage.max(), color=colour, alpha=0.15, lw=0)
        ax.axhline(LEVEL, color="black", lw=0.8, ls="--")
        ax.set(title=TITLES.get(name, name), xscale="log", ylim=(0.5, 1.005))
        ax.set_xticks(sorted(rows["n"].unique()), sorted(rows["n"].unique()))
        ax.minorticks_off()
    figure.axes[0].legend(frameon=False, loc="lower right")
    figure.supxlabel("sample size")
    figure.supylabel("coverage of a 95% interval")
    figure.savefig(path, dpi=90)
