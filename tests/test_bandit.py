"""The in-process bandit, as its users call it."""

import math

import numpy as np
import pytest

from rsbandit import Bandit, InvalidArgumentError, NotFoundError, NotReadyError
from rsbandit.simulation.scenarios import gaussian_low_rank
from tests.playing import new_bandit, play

MEANS = gaussian_low_rank(20, 10, 2, np.random.default_rng(0))


def test_a_reward_counts_once_and_zero_is_a_reward():
    bandit = Bandit(["hat", "scarf"], seed=0)
    first, second, _ = bandit.recommend_batch(["a", "b", "c"])
    assert bandit.feedback_batch([(second, 2.5), (first, 0), (second, 7)]) == [True, True, False]
    assert not bandit.feedback(first, 1.0)
    stats = bandit.stats()
    assert (stats.decisions, stats.rewards, stats.reward_sum, stats.contexts) == (3, 2, 2.5, 2)
    assert (stats.phase, stats.noise, stats.estimated_regret) == (1, None, None)
    assert bandit.recommend_batch([]) == bandit.feedback_batch([]) == []


@pytest.mark.parametrize("reward", [math.nan, math.inf, 1e13, None, "1", 1j, np.ones(2)])
def test_a_bad_reward_spoils_its_batch_and_changes_nothing(reward):
    bandit = new_bandit(2)
    good, bad = bandit.recommend_batch(["a", "b"])
    with pytest.raises(InvalidArgumentError, match="reward"):
        bandit.feedback_batch([(good, 1.0), (bad, reward)])
    assert bandit.feedback_batch([(good, 1.0), (bad, 1.0)]) == [True, True]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: Bandit([]), "arms is empty"),
        (lambda _: Bandit("hat"), "list of arms"),
        (lambda _: Bandit(["a", "a"]), "twice"),
        (lambda _: Bandit(["a"], policy="best"), "anytime"),
        (lambda _: Bandit(["a"], ranks=2), "not a setting"),
        (lambda _: Bandit(["a"], half_life=100), "half_life needs"),
        (lambda b: b.recommend(""), "context is empty"),
        (lambda b: b.recommend(17), "must be a string"),
        (lambda b: b.recommend_batch("user"), "list of contexts"),
        (lambda b: b.recommend("a", candidates=["9"]), "unknown arm"),
        (lambda b: b.recommend("a", candidates=[]), "leave 0 arms"),
        (lambda b: b.recommend("a", count=3), "leave 2 arms"),
        (lambda b: b.recommend("a", count=2.0), "whole number"),
        (lambda b: b.top_arms("a", "2"), "whole number"),
        (lambda b: b.recommend("a", exclude=[0]), "list of strings"),
        (lambda b: b.add_arms(None), "list of strings"),
        (lambda b: b.remove_arms(["0", "1"]), "every arm"),
        (lambda b: b.update(exploration=-1), "exploration"),
        (lambda b: b.update(policy="rs-rmin-paper"), "rs-rmin-paper"),
        (lambda b: b.feedback("0", 1.0), "what recommend returned"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(call, message):
    bandit = new_bandit(2)
    with pytest.raises(InvalidArgumentError, match=message):
        call(bandit)
    assert (bandit.arms, bandit.recommend("a").id) == (["0", "1"], "0")


def test_another_bandits_decision_is_refused():
    with pytest.raises(NotFoundError):
        new_bandit(2).feedback(new_bandit(2).recommend("a"), 1.0)


def test_stats_and_top_arms_describe_the_data():
    bandit = new_bandit(10, "uniform")
    with pytest.raises(NotReadyError):
        bandit.top_arms("0")
    play(bandit, MEANS, 4_000, batch=200)
    bandit.remove_arms([str(MEANS[0].argmax())])
    top, stats = bandit.top_arms("0", 3), bandit.stats()
    assert (stats.decisions, stats.rank) == (4_000, 2)
    assert stats.noise == pytest.approx(0.5, rel=0.05)
    assert stats.explained_variance > 0.95
    assert [e.mean for e in top] == pytest.approx(np.sort(MEANS[0])[-2:-5:-1], abs=0.15)
    assert all(e.low < MEANS[0, int(e.arm)] < e.high for e in top)


@pytest.mark.parametrize("policy", ["anytime", "rs-rmin"])
def test_a_change_of_policy_keeps_the_rewards(policy):
    bandit = new_bandit(10, "uniform")
    before, _ = play(bandit, MEANS, 2_000, batch=200)
    bandit.update(policy=policy)
    assert (bandit.stats().rewards, bandit.stats().phase) == (2_000, 2)
    assert play(bandit, MEANS, 200)[0].mean() < 0.1 * before.mean()


@pytest.mark.parametrize("policy", ["anytime", "rs-rmin"])
def test_estimated_regret_is_near_the_truth(policy):
    bandit = new_bandit(10, policy)
    regrets, _ = play(bandit, MEANS, 3_000)
    assert bandit.stats().estimated_regret == pytest.approx(regrets.sum(), rel=0.15)


def test_regret_is_charged_against_the_best_candidate():
    bandit = new_bandit(10, "uniform")
    free, _ = play(bandit, MEANS, 2_000, batch=200)
    play(bandit, MEANS, 2_000, batch=200, candidates=["4"])
    assert bandit.stats().estimated_regret == pytest.approx(free.sum(), rel=0.05)
