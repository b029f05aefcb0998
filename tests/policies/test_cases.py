"""Situations that trip up bandits, for every policy that they apply to."""

from collections import Counter

import numpy as np
import pytest

from rsbandit import InvalidArgumentError
from rsbandit.policies.registry import POLICIES
from rsbandit.simulation.scenarios import gaussian_low_rank
from tests.playing import new_bandit, play, uniform_regret

MEANS = gaussian_low_rank(12, 8, 2, np.random.default_rng(1))
every_policy = pytest.mark.parametrize("policy", POLICIES)
practical_policies = pytest.mark.parametrize("policy", ["rs-rmin", "anytime"])


@every_policy
def test_without_feedback_arms_come_up_equally_often(policy):
    arms = Counter(
        decision.arm for decision in new_bandit(4, policy).recommend_batch(["a"] * 1_000)
    )
    assert len(arms) == 4
    assert max(arms.values()) < 300


# rs-rmin-paper does not centre rewards, so at 1e12 its numerical error outweighs its widths.
@pytest.mark.parametrize(
    ("policy", "value"),
    [
        (policy, value)
        for policy in POLICIES
        for value in (0.0, 0.1, -5_000.0 if policy == "rs-rmin-paper" else -1e12)
    ],
)
def test_equal_rewards_leave_every_arm_in_play(policy, value):
    bandit = new_bandit(5, policy)
    _, decisions = play(bandit, np.full((12, 5), value), 600, noise=0)
    assert len({decision.arm for decision in decisions[300:]}) == 5
    for estimate in bandit.top_arms("0"):
        assert estimate.low <= estimate.mean == pytest.approx(value)
    assert bandit.stats().estimated_regret == pytest.approx(0, abs=1e-9 * max(1, abs(value)))


@practical_policies
def test_learning_starts_when_a_long_run_of_zeros_ends(policy):
    bandit = new_bandit(4, policy)
    play(bandit, np.zeros((3, 4)), 300, noise=0)
    _, decisions = play(bandit, np.tile([0.0, 0.0, 1e-3, 0.0], (3, 1)), 1_000, noise=1e-4)
    assert np.mean([decision.arm == "2" for decision in decisions[-200:]]) > 0.9


@practical_policies
def test_regret_follows_the_scale_of_rewards_and_ignores_their_shift(policy):
    def regret(scale, shift):
        return play(new_bandit(8, policy), MEANS * scale + shift, 1_000, scale / 2)[0].sum() / scale

    plain = regret(1, 0)
    assert plain < 0.4 * 1_000 * uniform_regret(MEANS)
    for scale, shift in [(1_000, 0), (0.001, 0), (1, 5_000), (1e11, 0)]:
        assert regret(scale, shift) == pytest.approx(plain, rel=0.2)


@practical_policies
def test_rewards_without_noise_are_learned(policy):
    regrets, _ = play(new_bandit(8, policy), MEANS, 1_500, noise=0)
    assert regrets[-500:].mean() < 0.05 * uniform_regret(MEANS)


@every_policy
def test_one_enormous_reward_breaks_nothing(policy):
    bandit = new_bandit(8, policy)
    play(bandit, MEANS, 300)
    bandit.feedback(bandit.recommend("0"), 1e12)
    assert all(0 < decision.propensity <= 1 for decision in play(bandit, MEANS, 300)[1])
    assert np.isfinite([(e.low, e.high) for e in bandit.top_arms("0")]).all()


@every_policy
@pytest.mark.parametrize("shape", [(12, 1), (1, 4), (1, 1), (2, 2)])
def test_tiny_problems_work_or_name_the_rank(policy, shape):
    means = np.arange(np.prod(shape), dtype=float).reshape(shape)
    try:
        bandit = new_bandit(shape[1], policy, rank=3)
    except InvalidArgumentError as error:
        refusal = str(error)
        assert (policy, "rank" in refusal) == ("rs-rmin-paper", True)
        return
    regrets, _ = play(bandit, means, 400, noise=0.1)
    assert bandit.stats().rewards == 400
    if policy in ("rs-rmin", "anytime"):
        assert regrets[-100:].mean() < 0.2


@practical_policies
def test_a_late_arm_is_tried_soon_and_wins_where_it_is_best(policy):
    bandit = new_bandit(8, policy)
    play(bandit, MEANS, 5_000, batch=50)
    bandit.add_arms(["8"])
    means = np.column_stack([MEANS, 2 * MEANS[:, 0] + 0.5])
    _, decisions = play(bandit, means, 3_000, seed=1)
    assert "8" in {decision.arm for decision in decisions[:100]}
    margins = means[:, 8] - MEANS.max(axis=1)
    late = [
        (margins[int(decision.context)], decision.arm == "8") for decision in decisions[-1_000:]
    ]
    assert np.mean([chosen for margin, chosen in late if margin > 0.3]) > 0.85
    assert np.mean([chosen for margin, chosen in late if margin < -0.3]) < 0.1
