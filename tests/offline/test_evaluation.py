import tracemalloc
from dataclasses import asdict, replace

import numpy as np
import pytest
from scipy.stats import t

from rsbandit import Bandit, InvalidArgumentError
from rsbandit.offline import best_policy, evaluate, make_log, plan_sample_size
from rsbandit.simulation.scenarios import gaussian_low_rank
from tests.offline import dense

MEANS = gaussian_low_rank(12, 9, 2, np.random.default_rng(0))
BEST = MEANS.argmax(axis=1)


@pytest.fixture(scope="module")
def log():
    rng = np.random.default_rng(1)
    logging, shares = rng.dirichlet(np.full(9, 8), 12), rng.dirichlet(np.full(12, 8))
    return dense.draw_log(MEANS, 4000, rng, logging=logging, shares=shares)


def width(estimate):
    return estimate.high - estimate.low


def warned(result, text):
    return any(text in warning for warning in result.warnings)


@pytest.mark.parametrize("split", [None, 0.3])
@pytest.mark.parametrize("kind", ["best", "random", "uniform"])
def test_values_equal_the_dense_formulas(log, kind, split):
    policy = {
        "best": np.eye(9)[BEST],
        "random": np.random.default_rng(2).dirichlet(np.ones(9), 12),
        "uniform": np.full((12, 9), 1 / 9),
    }[kind]
    omega = dense.shares_of(log)[:, None] * policy
    weights = policy[log.contexts, log.arms] / log.propensities
    result = evaluate(log, kind if kind == "uniform" else policy, rank=2, tau=0.5, split=split)
    expected = {
        "ips": np.mean(weights * log.rewards),
        "snips": np.average(log.rewards, weights=weights),
        "sips": np.sum(omega * dense.m_hat(log, 2)),
        "rs-pe": np.sum(omega * dense.least_squares(log, 2, 0.5, split)[2]),
    }
    assert {name: result.estimates[name].value for name in expected} == pytest.approx(expected)
    assert result.effective_sample_size == pytest.approx(weights.sum() ** 2 / (weights @ weights))


def test_the_rs_pe_interval_is_that_of_dense_least_squares(log):
    shares = np.arange(1, 13) / 78
    result = evaluate(log, BEST, rank=2, context_shares=dict(enumerate(shares)))
    phi, gram, fitted = dense.least_squares(log, 2)
    phi_pi = shares @ phi[np.arange(12), BEST]
    noise = np.sum((log.rewards - fitted[log.contexts, log.arms]) ** 2) / (4000 - len(gram))
    margin = t.ppf(0.975, 3999) * np.sqrt(noise * phi_pi @ np.linalg.solve(gram, phi_pi))
    assert result.estimates["rs-pe"].value == pytest.approx(shares @ fitted[np.arange(12), BEST])
    assert margin * (1 - 1e-9) <= width(result.estimates["rs-pe"]) / 2 <= margin * 1.05


def test_every_form_of_a_policy_gives_the_same_result(log):
    forms = [BEST, list(BEST), np.eye(9)[BEST], dict(enumerate(BEST))]
    forms.append({str(i): {str(j): 1.0} for i, j in enumerate(BEST)})
    results = [evaluate(log, form, rank=2, estimators=["ips", "rs-pe"]) for form in forms]
    assert all(result == results[0] for result in results)


def test_uniform_has_the_intervals_of_its_table(log):
    named, table = (evaluate(log, policy, rank=2) for policy in ("uniform", np.ones((12, 9)) / 9))
    for name, estimate in named.estimates.items():
        assert asdict(estimate) == pytest.approx(asdict(table.estimates[name]))


def test_a_weight_counts_like_repeated_rows_but_adds_no_certainty(log):
    weights = np.random.default_rng(3).integers(1, 4, 4000)
    columns = log.contexts, log.arms, log.rewards, log.propensities
    weighted = evaluate(make_log(*columns, weights), BEST, rank=2).estimates
    repeated = evaluate(make_log(*(c.repeat(weights) for c in columns)), BEST, rank=2).estimates
    for name in ("ips", "snips", "sips", "rs-pe"):
        assert weighted[name].value == pytest.approx(repeated[name].value)
    assert width(weighted["ips"]) > 1.3 * width(repeated["ips"])
    assert weighted["dr"].low < repeated["dr"].value < weighted["dr"].high


def test_an_estimate_does_not_depend_on_the_others_asked_for(log):
    every = evaluate(log, BEST).estimates
    for name in every:
        assert evaluate(log, BEST, estimators=[name]).estimates == {name: every[name]}


@pytest.mark.parametrize(("scale", "shift"), [(1000, 0), (0.001, 0), (1, 5000)])
def test_the_recommended_estimate_follows_the_units_of_reward(log, scale, shift):
    truth = dense.shares_of(log) @ MEANS.max(axis=1)
    estimate = evaluate(replace(log, rewards=log.rewards * scale + shift), BEST).estimate
    assert estimate.low < truth * scale + shift < estimate.high
    assert width(estimate) < 0.3 * scale


def test_a_log_without_propensities_gets_rs_pe(log):
    bare = replace(log, propensities=None)
    result = evaluate(bare, BEST)
    assert list(result.estimates) == [result.recommended] == ["rs-pe"]
    assert result.effective_sample_size is None
    assert result.estimate.low < dense.shares_of(log) @ MEANS.max(axis=1) < result.estimate.high
    with pytest.raises(InvalidArgumentError, match='"dr" needs propensities'):
        evaluate(bare, BEST, estimators=["dr"])


def test_a_good_fit_recommends_rs_pe_and_a_poor_one_warns():
    rng = np.random.default_rng(4)
    low, full = gaussian_low_rank(40, 40, 2, rng), rng.standard_normal((40, 40))
    good = evaluate(dense.draw_log(low, 20_000, rng), low.argmax(axis=1))
    assert (good.recommended, good.rank, good.warnings) == ("rs-pe", 2, [])
    poor = evaluate(dense.draw_log(full, 20_000, rng), full.argmax(axis=1), rank=2)
    assert poor.recommended == "dr"
    assert warned(poor, "low-rank fit is poor")
    assert all(e.low < full.max(axis=1).mean() < e.high for e in poor.estimates.values())


def test_a_log_by_anytime_is_honest_about_the_arms_it_shunned():
    rng = np.random.default_rng(5)
    bandit, rows = Bandit([str(arm) for arm in range(9)], policy="anytime", seed=0), []
    for contexts in rng.integers(0, 12, (150, 20)):
        decisions = bandit.recommend_batch(map(str, contexts))
        rewards = [MEANS[int(d.context), int(d.arm)] + rng.standard_normal() for d in decisions]
        bandit.feedback_batch(zip(decisions, rewards, strict=True))
        rows += [
            (d.context, d.arm, r, d.propensity) for d, r in zip(decisions, rewards, strict=True)
        ]
    log = make_log(*zip(*rows, strict=True))
    best, worst = evaluate(log, BEST), evaluate(log, MEANS.argmin(axis=1))
    assert worst.estimate.low < MEANS.min(axis=1).mean() < worst.estimate.high
    assert width(worst.estimate) > 3 * width(best.estimate)
    assert warned(worst, "worth only")


@pytest.mark.parametrize(
    ("change", "text"),
    [
        (lambda policy: policy | {0: "new", 1: "new"}, "arms that the log never tried ('new')"),
        (lambda policy: {i: policy[i] for i in range(2, 12)}, "names no arm ('0', '1')"),
    ],
)
def test_a_gap_widens_every_interval_by_its_share(log, change, text):
    share = dense.shares_of(log)[:2].sum()
    result = evaluate(log, change(dict(enumerate(BEST))), rank=2)
    assert result.uncovered_share == pytest.approx(share)
    assert warned(result, text)
    assert warned(result, f"{share:.1%}")
    assert all(width(e) > share * np.ptp(log.rewards) for e in result.estimates.values())


def test_contexts_that_the_log_lacks_are_reported(log):
    policy = dict(enumerate(BEST)) | {"stranger": 0}
    unweighted = evaluate(log, policy, rank=2)
    assert unweighted.estimates == evaluate(log, BEST, rank=2).estimates
    assert warned(unweighted, "lacks 1 of the policy's contexts ('stranger')")
    weighted = evaluate(log, policy, rank=2, context_shares={0: 3, "stranger": 1})
    assert weighted.uncovered_share == pytest.approx(0.25)
    assert warned(weighted, "25.0% of the given context shares")


def test_a_policy_with_nothing_in_common_gets_the_range_of_rewards(log):
    result = evaluate(log, {"stranger": "new"})
    assert result.uncovered_share == 1
    ranges = {(e.low, e.high) for e in result.estimates.values()}
    assert ranges == {(log.rewards.min(), log.rewards.max())}


def test_a_cell_that_was_never_tried_is_counted():
    log = make_log(["a", "a", "a", "b"], ["x", "y", "x", "x"], [1, 0, 1, 0], 0.5)
    result = evaluate(log, {"a": "y", "b": "y"})
    assert result.uncovered_share == 0.25
    assert warned(result, "25.0% of the policy's choices")


def test_no_click_among_the_policys_rows_is_not_taken_for_a_rate_of_zero():
    arms = np.arange(1000) % 10
    log = make_log(np.zeros(1000, int), arms, np.isin(np.arange(1000), [1, 2, 3, 4, 5]), 0.1)
    result = evaluate(log, {0: 0})
    assert all(estimate.high > 0.005 for estimate in result.estimates.values())


@pytest.mark.parametrize(("propensities", "rank"), [(True, None), (True, 50), (False, 1)])
@pytest.mark.parametrize("rewards", ["normal", "zeros", "fives"])
@pytest.mark.parametrize(
    ("rows", "contexts", "arms"), [(1, 1, 1), (2, 2, 2), (23, 20, 4), (150, 5, 1), (150, 1, 5)]
)
def test_degenerate_logs_give_finite_open_intervals(
    rows, contexts, arms, rewards, propensities, rank
):
    rng = np.random.default_rng(6)
    values = {"normal": rng.standard_normal(rows), "zeros": [0] * rows, "fives": [5] * rows}
    log = make_log(
        rng.integers(0, contexts, rows),
        rng.integers(0, arms, rows),
        values[rewards],
        1 / arms if propensities else None,
    )
    for method in ["rs-bpi", "g-rs-bpi", *(["sbpi", "ips"] if propensities else ["factor"])]:
        learned = best_policy(log, method, rank=rank)
        assert set(learned.arms) == set(log.context_ids)
    for policy in ("uniform", learned.policy):
        for estimate in evaluate(log, policy, rank=rank).estimates.values():
            assert -np.inf < estimate.low < estimate.value < estimate.high < np.inf
        plan = plan_sample_size(log, policy, 0.1, rank=rank, noise=1)
        assert plan.rounds >= plan.lower_bound >= 1


def test_memory_follows_the_rows_not_the_matrix():
    rng = np.random.default_rng(7)
    log = make_log(*rng.integers(0, 10_000, (2, 30_000)), rng.random(30_000), 1e-4)
    tracemalloc.start()
    try:
        evaluate(log, "uniform", rank=1, estimators=["ips", "sips", "rs-pe"])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 10_000 * 10_000 / 20


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        ({"rank": 0}, "rank is 0"),
        ({"rank": 1.5}, "rank is 1.5"),
        ({"split": 1}, "split is 1"),
        ({"split": 1e-6}, "leaves one phase empty"),
        ({"tau": 0}, "tau is 0"),
        ({"tau": float("nan")}, "tau is nan"),
        ({"confidence": 95}, "confidence is 95"),
        ({"estimators": ["dm"]}, "'dm'; use one of ips"),
        ({"estimators": []}, "estimators is empty"),
        ({"subspace": "svd"}, "subspace is 'svd'"),
        ({"seed": -1}, "seed is -1"),
        ({"context_shares": {"0": -1}}, "context '0' has share -1"),
        ({"context_shares": {"0": 0}}, "all 0"),
        ({"policy": "greedy"}, "policy is 'greedy'"),
        ({"policy": {}}, "policy is empty"),
        ({"policy": {0: {1: 0.5}}}, "context '0' sum to 0.5"),
        ({"policy": {0: {1: 1.5, 2: -0.5}}}, "arm '1' in context '0' a probability"),
        ({"policy": np.vstack([np.eye(9), np.zeros(9)])}, "context '9' sum to 0"),
        ({"policy": np.ones(12) / 2}, "string or an integer"),
    ],
)
def test_a_wrong_setting_is_named(log, settings, text):
    with pytest.raises(InvalidArgumentError, match=text):
        evaluate(log, **{"policy": "uniform"} | settings)


@pytest.mark.parametrize(
    ("columns", "text"),
    [
        ({"propensities": [0.5, 0]}, "row 2 of the log has propensity 0"),
        ({"propensities": [-0.5, 1]}, "row 1 of the log has propensity -0.5"),
        ({"propensities": [1, 1.5]}, "row 2 of the log has propensity 1.5"),
        ({"rewards": [1, float("nan")]}, "row 2 of the log has reward nan"),
        ({"rewards": [1, "lots"]}, "rewards must hold numbers"),
        ({"rewards": [1]}, "rewards has shape"),
        ({"weights": [0, 1]}, "row 1 of the log has weight 0"),
        ({"contexts": ["a", None]}, "row 2 of contexts is None"),
        ({"contexts": [], "arms": [], "rewards": []}, "no rows"),
    ],
)
def test_a_wrong_row_is_named(columns, text):
    with pytest.raises(InvalidArgumentError, match=text):
        make_log(**{"contexts": ["a", "b"], "arms": [0, 1], "rewards": [1, 0]} | columns)
