"""A seeded part of the hunt: every generator of structured matrices, and one direct search."""

import hunt
import judge
import numpy as np
import pytest
import structured
from checks import Reference

from gramsvd import testing

TRIALS = 8 * len(structured.GENERATORS)
# Trials on which the hunt once found a fault.
FOUND = [7, 50135, 200244, 400268]


def assert_within_limits(findings):
    findings = list(findings)
    assert findings
    assert [finding for finding in findings if finding.share > 1] == []


@pytest.mark.parametrize("seed", [*range(100, 100 + TRIALS), *FOUND])
def test_every_call_and_kernel_set_meets_the_contract(seed):
    assert_within_limits(hunt.cases(hunt.Trial.drawn(seed)))


@pytest.mark.parametrize("call", [judge.svd, judge.sparse, judge.batches])
def test_a_direct_search_stays_within_the_limits(call):
    start = next(hunt.cases(hunt.Trial(0, 200, 13, (1.0, 0.1, 0.3)), [call]))
    assert_within_limits(hunt.climb(start, 60))


def test_the_judge_notices_a_wrong_value(monkeypatch, rng):
    problem, true = judge.Problem(structured.hot(40, 4) + 0.1), judge.gramsvd.svdvals
    monkeypatch.setattr(judge.gramsvd, "svdvals", lambda *a, **k: true(*a, **k) * (1 + 1e-13))
    assert judge.values(problem, rng)["values"] > 1


def test_its_exact_answers_agree_with_ball_arithmetic():
    a = testing.paper_matrix(30, 7, 1e9, 1e20, dtype=float)
    assert np.allclose(judge.Problem(a).exact.values / Reference.exact(a).values, 1, 0, 2e-17)
