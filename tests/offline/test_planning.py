import numpy as np
import pytest

from rsbandit import InvalidArgumentError
from rsbandit.offline import evaluate, make_log, plan_sample_size
from rsbandit.simulation.scenarios import gaussian_low_rank
from tests.offline import dense

MEANS = gaussian_low_rank(12, 9, 2, np.random.default_rng(0))
BEST = MEANS.argmax(axis=1)


@pytest.mark.parametrize("shares", [np.full(12, 1 / 12), np.arange(1, 13) / 78])
def test_both_figures_equal_the_papers_formulas(shares):
    log = dense.draw_log(MEANS, 5000, np.random.default_rng(1), noise=0.01)
    plan = plan_sample_size(
        log, BEST, 0.01, 0.1, rank=2, noise=2, context_shares=dict(enumerate(shares))
    )
    omega, target = np.outer(shares, np.full(9, 1 / 9)), shares[:, None] * np.eye(9)[BEST]
    psi = dense.features(MEANS, 2)
    psi_pi, gram = np.einsum("ij,ijd->d", target, psi), np.einsum("ij,ijd,ije->de", omega, psi, psi)
    norm = psi_pi @ np.linalg.solve(gram, psi_pi)
    assert plan.rounds == pytest.approx(2 * 4 * norm * np.log(16 / 0.1) / 0.01**2, rel=0.005)

    def side(factor, omega, target):
        return sum(
            t @ factor @ np.linalg.solve(factor.T * w @ factor, t @ factor)
            for w, t in zip(omega, target, strict=True)
        )

    u, s, vt = np.linalg.svd(MEANS)
    hardness = max(side(vt[:2].T, omega, target), side(u[:, :2] * s[:2], omega.T, target.T))
    kl = 0.1 * np.log(0.1 / 0.9) + 0.9 * np.log(0.9 / 0.1)
    assert plan.lower_bound == pytest.approx(4 * hardness * kl / (2 * 0.01**2), rel=0.005)


def test_the_planned_rounds_reach_the_accuracy():
    rng = np.random.default_rng(2)
    plan = plan_sample_size(dense.draw_log(MEANS, 2000, rng), BEST, 0.15)
    assert (plan.rank, plan.noise, plan.warnings) == (2, pytest.approx(1, abs=0.1), [])
    for _ in range(20):
        log = dense.draw_log(MEANS, plan.rounds, rng)
        value = evaluate(log, BEST, rank=2, estimators=["rs-pe"]).estimate.value
        assert value == pytest.approx(MEANS.max(axis=1).mean(), abs=0.15)


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        ({"epsilon": 0}, "epsilon is 0"),
        ({"epsilon": 1e-300, "noise": 1}, "epsilon 1e-300 would take over"),
        ({"delta": 0.5}, "delta is 0.5"),
        ({"policy": {"b": "x"}}, "no context and arm in common"),
        ({}, "every reward is 0.*set noise"),
    ],
)
def test_a_wrong_setting_is_named(settings, text):
    log = make_log(["a", "a"], ["x", "y"], [0, 0])
    with pytest.raises(InvalidArgumentError, match=text):
        plan_sample_size(log, **{"policy": "uniform", "epsilon": 0.1} | settings)
