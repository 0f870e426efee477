"""A seeded sample of the combinations in `benchmarks/combinations.py`, each under a time limit."""

import random

import plain
import pytest

from benchmarks import combinations

pytestmark = [plain.quiet, pytest.mark.timeout(300, method="thread")]

_DRAW = random.Random(0).choice
SAMPLE = [
    (*_DRAW(combinations.pairs()), _DRAW(combinations.METHODS), _DRAW(list(combinations.SIDES))) for _ in range(24)
]


@pytest.mark.parametrize(
    ("statistic", "plan", "method", "side"),
    [*SAMPLE[:4], *(pytest.param(*entry, marks=pytest.mark.slow) for entry in SAMPLE[4:])],
)
def test_refused_with_a_reason_or_right(statistic, plan, method, side):
    ((_, _, verdict),) = combinations.verdicts(statistic, plan, [method], [side], n_resamples=999)
    assert verdict in ("refused", "equal", "consistent")
