from dataclasses import replace

import numpy as np
import pytest

from rsbandit import InvalidArgumentError
from rsbandit.offline import best_policy, make_log
from rsbandit.simulation.scenarios import gaussian_low_rank
from tests.offline import dense

MEANS = gaussian_low_rank(16, 10, 2, np.random.default_rng(0))


@pytest.fixture(scope="module")
def log():
    shares = np.repeat([0.09, 0.022], [9, 7])
    return dense.draw_log(MEANS, 2500, np.random.default_rng(1), shares=shares / shares.sum())


def test_policies_equal_the_dense_formulas(log):
    for method, matrix in {
        "ips": dense.m_tilde(log),
        "sbpi": dense.m_hat(log, 2),
        "rs-bpi": dense.least_squares(log, 2)[2],
    }.items():
        learned = best_policy(log, method, rank=2, holdout=0)
        assert learned.policy.arms.tolist() == matrix.argmax(axis=1).tolist()
        assert learned.value is None


def test_g_rs_bpi_runs_rs_bpi_on_each_group_of_shares(log):
    shares, expected = dense.shares_of(log), {}
    for level in range(12):
        rows = ((2.0 ** (-level - 1) < shares) & (shares <= 2.0**-level))[log.contexts]
        if rows.any():
            part = make_log(log.contexts[rows], log.arms[rows], log.rewards[rows], 0.1)
            arms = dense.least_squares(part, 2)[2].argmax(axis=1)
            expected |= zip(part.context_ids, map(str, arms), strict=True)
    assert best_policy(log, "g-rs-bpi", rank=2, holdout=0).arms == expected


@pytest.mark.parametrize("method", ["ips", "rs-bpi"])
def test_the_value_of_a_policy_learned_from_noise_is_not_flattered(method):
    rng = np.random.default_rng(2)
    logs = [dense.draw_log(np.zeros((20, 10)), 800, rng) for _ in range(20)]
    values = [best_policy(log, method, rank=2).value for log in logs]
    # On its own rows such a policy would seem to earn about 0.7.
    assert abs(np.mean([value.value for value in values])) < 0.15
    assert sum(value.low < 0 < value.high for value in values) >= 18


def test_a_log_sorted_by_context_gets_a_fair_value(log):
    order = np.argsort(log.contexts)
    result = best_policy(make_log(log.contexts[order], log.arms[order], log.rewards[order], 0.1))
    truth = dense.shares_of(log) @ MEANS[np.arange(16), result.policy.arms]
    assert truth - 0.6 < result.value.low < truth < result.value.high < truth + 0.6


def test_an_arm_without_rows_is_never_chosen(log):
    losses = replace(log, rewards=log.rewards - 20, arm_ids=[*log.arm_ids, "untried"])
    assert "untried" not in best_policy(losses, holdout=0).arms.values()


def test_a_large_mean_reward_does_not_spoil_the_policy(log):
    arms = best_policy(replace(log, rewards=log.rewards + 5000), holdout=0).policy.arms
    assert dense.shares_of(log) @ (MEANS.max(axis=1) - MEANS[np.arange(16), arms]) < 0.05


def test_a_log_that_favours_few_arms_is_left_to_the_factor_model():
    logging = 0.98 * np.eye(10)[MEANS.argmax(axis=1)] + 0.002
    log = dense.draw_log(MEANS, 3000, np.random.default_rng(3), logging=logging)
    result = best_policy(log, holdout=0)
    assert result.method == "factor"
    assert np.mean(MEANS.max(axis=1) - MEANS[np.arange(16), result.policy.arms]) < 0.15
    assert 'try method "factor"' in best_policy(log, "rs-bpi", holdout=0).warnings[0]


def test_a_tiny_log_gets_a_policy_and_no_value():
    result = best_policy(make_log(["a", "a"], ["x", "y"], [0, 1], 0.5))
    assert (result.arms, result.value) == ({"a": "y"}, None)
    assert any("too few rows to hold some out" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        ({"method": "greedy"}, "method is 'greedy'; use one of rs-bpi"),
        ({"method": "sbpi"}, 'method "sbpi" needs propensities'),
        ({"subspace": "spectral"}, 'subspace "spectral" needs propensities'),
        ({"holdout": 1}, "holdout is 1"),
    ],
)
def test_a_wrong_setting_is_named(log, settings, text):
    with pytest.raises(InvalidArgumentError, match=text):
        best_policy(replace(log, propensities=None), **settings)
