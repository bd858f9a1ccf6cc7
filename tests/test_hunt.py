"""A seeded part of the hunt, and checks on the hunt itself."""

from dataclasses import replace

import exact
import hunt
import judge
import layouts
import numpy as np
import pytest
import structured
from checks import Reference
from problem import Problem
from trials import GENERATORS, Trial

from gramsvd import testing
from gramsvd.sklearn import PCA

NARROW = {(2, 13): 3, (13, 34): 1}
DRAWN = [
    replace(Trial.drawn(seed, NARROW, 0), generator=name)
    for seed, name in enumerate(2 * [*GENERATORS])
]
AIMED = [Trial.aimed(seed) for seed in range(100, 116)]
SMALL = Trial("smoothed_labels", 0, 40, 8, (1.0, 0.4, 0.3), center=True)


def assert_within_limits(findings):
    findings = list(findings)
    assert findings
    failures = [str(finding) for finding in findings if finding.share > 1]
    assert not failures, "\n".join(failures)


def name_of(trial):
    return f"{trial.generator}-{trial.seed}"


@pytest.mark.parametrize("trial", hunt.kept_trials(), ids=name_of)
def test_kept_trials_meet_the_contract_with_every_kernel_set(trial):
    assert_within_limits(hunt.cases(trial))


@pytest.mark.parametrize("trial", DRAWN + AIMED, ids=name_of)
def test_every_generator_meets_the_contract_in_drawn_layouts(trial):
    assert_within_limits(hunt.cases(trial, hunt.one_kernel_set(trial)))


@pytest.mark.parametrize("widen", [4, 16], ids=["thin pass", "Lanczos"])
def test_leading_triplets_of_many_columns_under_a_mask(widen):
    trial = replace(SMALL, m=66, n=33, widen=widen, mask="leading:100", calls="few_leading,pca")
    assert_within_limits(hunt.cases(trial, hunt.one_kernel_set(trial)))


@pytest.mark.parametrize("call", ["svd", "sparse", "batches"])
def test_a_direct_search_stays_within_the_limits(call):
    trial = Trial("one_hot", 0, 200, 13, (1.0, 0.1, 0.3), calls=call)
    assert_within_limits(hunt.climb(next(hunt.cases(trial)), 60))


def test_a_printed_finding_gives_back_its_trial():
    for trial in map(Trial.drawn, range(200)):
        assert Trial.parse(str(hunt.Finding(2.0, "U", "generic", trial))) == trial


def test_a_misspelt_word_is_refused():
    with pytest.raises(ValueError, match="'centre' is no part of a trial"):
        Trial.parse(f"{SMALL} centre")


def test_the_first_kept_trials_still_make_the_matrices_that_found_faults():
    def fingerprint(a):
        return float(np.sum(abs(a) * np.arange(a.size).reshape(a.shape)))

    found = [fingerprint(trial.problem().a) for trial in hunt.kept_trials()[:4]]
    assert found == pytest.approx([489745.9, 116150700.0, 377369100000.0, 457.5], rel=1e-5)


@pytest.mark.parametrize("pattern", layouts.PATTERNS)
def test_masking_padding_and_reordering_keep_the_exact_values(pattern):
    plain = replace(SMALL, center=False, weighted=True)
    problem = replace(plain, pad=f"{pattern}:5", order="shuffled", mask=f"{pattern}:5").problem()
    assert len(problem.given) > len(problem.a) > plain.m
    given = exact.Exact.of(problem.given, problem.given_weights)
    assert np.allclose(given.values / plain.problem().exact.values, 1, 0, 2e-17)


def test_the_judge_notices_a_wrong_value(monkeypatch, rng):
    problem, true = Problem(structured.hot(40, 4) + 0.1), judge.gramsvd.svdvals
    monkeypatch.setattr(judge.gramsvd, "svdvals", lambda *a, **k: true(*a, **k) * (1 + 1e-13))
    assert judge.values(problem, rng)["values"] > 1


def test_the_judge_notices_the_faults_of_a_pca(monkeypatch):
    class Faulty(PCA):
        def fit_transform(self, X, sample_weight):
            scores = super().fit_transform(X, sample_weight=sample_weight)
            self.noise_variance_ *= 1 + 1e-12
            return scores * sample_weight[:, None] * (1 + 1e-12)

    monkeypatch.setattr(judge, "PCA", Faulty)
    problem = replace(SMALL, generator="clipped", mask="single:3").problem()
    shares = judge.pca(problem, np.random.default_rng(1))
    faults = {name for name, share in shares.items() if share > 1}
    assert faults == {"noise_variance_", "scores", "masked rows"}


def test_its_exact_answers_agree_with_ball_arithmetic():
    a = testing.paper_matrix(30, 7, 1e9, 1e20, dtype=float)
    assert np.allclose(Problem(a).exact.values / Reference.exact(a).values, 1, 0, 2e-17)


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("center", [False, True])
def test_the_shortcut_for_a_widened_matrix_gives_its_exact_answers(center, scale):
    problem = replace(SMALL, widen=4, center=center, scale=scale, weighted=True).problem()
    direct = exact.Exact.of(problem.a, **problem.options)
    assert np.allclose(problem.exact.values, direct.values, 2e-17, 0)
    assert np.allclose(problem.exact.directions, direct.directions, 1e-13, 0)


def test_its_exact_solution_has_the_least_norm():
    t = np.arange(1.0, 7)
    a = np.column_stack([t, 0 * t, t**2, 2 * t])
    x = exact.least_squares(a, 5 * t + 3 * t**2, None, intercept=False)
    assert np.allclose(x, [1, 0, 3, 2], 0, 1e-18)
