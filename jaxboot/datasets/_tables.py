"""One reader for each CSV file in this folder."""

import csv
from importlib import resources
from typing import Literal

import numpy as np


def _read(name: str, **columns: type) -> dict[str, np.ndarray]:
    """The named columns of a file, each converted to the given type."""
    text = (resources.files("jaxboot.datasets") / f"{name}.csv").read_text(encoding="utf-8")
    rows = list(csv.DictReader(text.splitlines()))
    return {column: np.array([kind(row[column]) for row in rows]) for column, kind in columns.items()}


def manly() -> np.ndarray:
    """Twenty positive values with a long right tail, on which the interval methods visibly disagree.

    Source: Manly (2007).

    >>> x = jb.datasets.manly()
    >>> print(x.shape, x.mean().round(4))
    (20,) 1.0445
    """
    return _read("manly", value=float)["value"]


def law_schools(sample: bool = True) -> dict[str, np.ndarray]:
    """Each law school's average admission test score, `lsat`, and average undergraduate grade, `gpa`.

    By default these are the 15 schools of the textbook example. `sample=False` gives the population of 82
    that they were drawn from, so an interval can be held against the true value.

    Source: Efron and Tibshirani (1993).

    >>> law = jb.datasets.law_schools()
    >>> print(np.corrcoef(law["lsat"], law["gpa"])[0, 1].round(3))
    0.776
    """
    if not isinstance(sample, bool | np.bool_):
        raise TypeError(f"sample must be True (the 15 sampled schools) or False (all 82), not {sample!r}.")
    table = _read("law_schools", lsat=float, gpa=float, sampled=int)
    sampled = table.pop("sampled") == 1
    return {name: column[sampled] for name, column in table.items()} if sample else table


def spatial() -> dict[str, np.ndarray]:
    """The scores of 26 children on two tests of spatial perception, `a` and `b`. A row is one child.

    Source: Efron and Tibshirani (1993), by way of the R package `bootstrap`.

    >>> print(jb.datasets.spatial()["a"].var().round(1))
    171.5
    """
    return _read("spatial", a=float, b=float)


def weil_litters(group: Literal["treated", "control"] = "treated") -> dict[str, np.ndarray]:
    """The 16 rat litters in one group of a toxicity experiment, "treated" or "control".

    `size` counts a litter's living pups on day 4, and `died` counts how many of those were dead by day 21.

    Source: Weil (1970), by way of the R package `aod`.

    >>> litters = jb.datasets.weil_litters()
    >>> print(litters["died"].sum(), "of", litters["size"].sum())
    33 of 145
    """
    if not isinstance(group, str) or group not in ("treated", "control"):
        raise ValueError(f'group must be "treated" or "control", not {group!r}.')
    table = _read("weil_litters", group=str, size=int, died=int)
    chosen = table.pop("group") == group
    return {name: column[chosen] for name, column in table.items()}


def selenium() -> dict[str, np.ndarray]:
    """Four laboratory methods' measurements of one quantity, the selenium content of milk powder.

    A row summarises one `method` by its number of measurements `n`, their `mean` and their `variance`.

    Source: Jordan and Krishnamoorthy (1996); the figures are those in Benton and Krishnamoorthy (2002).

    >>> jb.datasets.selenium()["n"].tolist()
    [8, 12, 14, 8]
    """
    return _read("selenium", method=str, n=int, mean=float, variance=float)


def bowel_trial() -> dict[str, np.ndarray]:
    """The five arms of a phase II dose-finding trial in irritable bowel syndrome.

    A row holds an arm's `dose` in mg, its number of `patients` and the number of `responders` among them.

    Source: Klingenberg (2009). These counts have not been compared with the article itself. The evidence for
    them is indirect: they give all eight model statistics in Table 3.3 of Chernick (2008) to two decimals.

    >>> trial = jb.datasets.bowel_trial()
    >>> (trial["responders"] / trial["patients"]).round(2).tolist()
    [0.38, 0.51, 0.68, 0.6, 0.62]
    """
    return _read("bowel_trial", dose=float, patients=int, responders=int)
