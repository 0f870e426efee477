"""How often the verdict of `check` is right: `python -m benchmarks.check [design ... [population ...]]`.

Each method's true coverage in a known population comes from 20,000 data sets. `check` then sees single samples, with
its default settings, and passes a method whose `worst` is at most 3 points under 95%. Its one tuning constant was
chosen on other populations and other sample sizes than these.
"""

import collections
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.stats as st

import jaxboot as jb

LEVEL, POOR = 0.95, 0.85
DEFAULT, FIXED = ("percentile", "bca", "auto"), ("percentile", "bca", "studentized")
CLUSTERS = np.repeat(np.arange(12), [2, 4, 6, 8] * 3)


class Mixture:
    """Frozen SciPy distributions, of which a value comes from the second with probability `share`."""

    def __init__(self, first, second, share):
        self.first, self.second, self.share = first, second, share

    def rvs(self, size, random_state):
        one, other = (law.rvs(size, random_state=random_state) for law in (self.first, self.second))
        return np.where(random_state.random(size) < self.share, other, one)

    def _moment(self, order):
        return (1 - self.share) * self.first.moment(order) + self.share * self.second.moment(order)

    def mean(self):
        return self._moment(1)

    def std(self):
        return (self._moment(2) - self._moment(1) ** 2) ** 0.5


# Only the lognormal is among the shapes that check fits.
LAWS = {
    "logistic": st.logistic(),
    "triangular": st.triang(0.3),
    "Gumbel": st.gumbel_r(),
    "two humps": Mixture(st.norm(), st.norm(4), 0.4),
    "negative binomial": st.nbinom(2, 0.25),
    "Weibull(0.5)": st.weibull_min(0.5),
    "lognormal(1.5)": st.lognorm(1.5),
    "Pareto(2.5)": st.pareto(2.5),
    "t(4)": st.t(4),
    "mostly zeros": Mixture(st.randint(0, 1), st.gamma(0.8), 0.3),
    "rare outliers": Mixture(st.norm(), st.norm(10, 3), 0.02),
    "rate 0.03": st.bernoulli(0.03),
    "rate 0.15": st.bernoulli(0.15),
    "rate 0.4": st.bernoulli(0.4),
}


class Design(NamedTuple):
    statistic: str
    draw: Callable  # from a law and a generator to a data set
    truth: Callable  # of a law
    laws: list[str]
    methods: tuple[str, ...] = DEFAULT
    plan: object = None
    samples: int = 10  # that check sees from each law


def rows(n):
    return lambda law, rng: law.rvs(n, random_state=rng).astype(float)


def two_samples(law, rng):
    return 2 * rows(15)(law, rng), rows(45)(law, rng)


def clustered(law, rng):
    return rows(12)(law, rng)[CLUSTERS] + rng.normal(0, law.std(), len(CLUSTERS))


def line(law, rng):
    """The law is the predictor's, and the errors grow with its distance from the centre."""
    x = (rows(60)(law, rng) - law.mean()) / law.std()
    return x, 1 + 2 * x + np.sqrt(1 + x**2) * rng.normal(size=60)


def mean(law):
    return law.mean()


SPREAD = ["logistic", "triangular", "two humps", "Gumbel", "Pareto(2.5)", "Weibull(0.5)", "t(4)", "rare outliers"]
DESIGNS = {
    "mean of 20": Design("mean", rows(20), mean, [*LAWS][:11], samples=20),
    "mean of 100": Design("mean", rows(100), mean, ["Gumbel", "negative binomial", "rare outliers"]),
    "SD of 40": Design("std", rows(40), lambda law: law.std(), SPREAD),
    "median of 35": Design("median", rows(35), lambda law: law.median(), ["logistic", "Weibull(0.5)", "t(4)"]),
    "proportion of 50": Design("mean", rows(50), mean, ["rate 0.03", "rate 0.15", "rate 0.4"]),
    "means of 15 and 45": Design("mean_difference", two_samples, mean, ["logistic", "Gumbel", "Weibull(0.5)"], FIXED),
    "mean of 12 clusters": Design(
        "mean", clustered, mean, ["logistic", "Gumbel", "Weibull(0.5)"], FIXED, jb.plans.Cluster(CLUSTERS)
    ),
    "line through 60": Design(
        "ols", line, lambda _: np.array([1, 2]), ["triangular", "logistic", "Weibull(0.5)"], FIXED[:2]
    ),
}


def true_coverage(design, law):
    """By method."""
    table = jb.coverage(
        jb.on_host(lambda rng: design.draw(law, rng)),
        design.statistic,
        truth=design.truth(law),
        methods=design.methods,
        plan=design.plan,
        n_datasets=20_000,
        shared=True,
        key=0,
        progress=False,
    ).table
    return {method: table["coverage"][table["method"] == method].min() for method in design.methods}


def passed(design, data, rng):
    """The methods that pass. Constant data is refused, which passes none."""
    if isinstance(data, np.ndarray) and np.ptp(data) == 0:
        return []
    worst = jb.check(data, design.statistic, methods=design.methods, plan=design.plan, key=rng, progress=False).worst
    return [method for method in worst if worst[method] >= LEVEL - 0.03 - 1e-9]


def main(names):
    """`names` are designs, and perhaps the populations to try for them."""
    laws = set(names) & set(LAWS) or set(LAWS)
    right = collections.defaultdict(list)  # the share of right verdicts in each case, by design and what is right
    for place, (name, design) in enumerate(DESIGNS.items()):
        samples = design.samples
        for number, law in enumerate(design.laws if not names or name in names else []):
            if law not in laws:
                continue
            true = true_coverage(design, LAWS[law])
            due = {m: "warn" if c < POOR else "pass" for m, c in true.items() if c < POOR or abs(c - LEVEL) <= 0.01}
            rng, passes = np.random.default_rng([place, number]), collections.Counter()
            for _ in range(samples if due else 0):
                passes.update(passed(design, design.draw(LAWS[law], rng), rng))
            for method, verdict in due.items():
                count = passes[method] if verdict == "pass" else samples - passes[method]
                right[name, verdict].append(count / samples)
                right["all", verdict].append(count / samples)
                print(f"{name}, {law}, {method}: covers {true[method]:.1%}, {verdict} {count}/{samples}", flush=True)
    for (name, verdict), shares in sorted(right.items()):
        reached = sum(share >= 0.8 for share in shares)
        print(f"{name}: {verdict} {np.mean(shares):.0%} over {len(shares)} cases, {reached} of them at 80% or more")


if __name__ == "__main__":
    main(sys.argv[1:])
