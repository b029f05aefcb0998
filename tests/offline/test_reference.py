"""The estimators against figures that were computed elsewhere."""

import json

import numpy as np
import pytest

from rsbandit import offline
from rsbandit.files import read_log, read_matrix, read_policy
from tests.shared_data import shared_file


@pytest.fixture(scope="module")
def expected():
    return json.loads(shared_file("reference/expected.json").read_text())


@pytest.fixture(scope="module")
def log():
    return read_log(shared_file("reference/log.csv"))


def true_value(policy):
    matrix = read_matrix(shared_file("reference/matrix.csv"))
    rows = [matrix.context_ids.index(policy.context_ids[i]) for i in policy.contexts]
    columns = [matrix.arm_ids.index(policy.arm_ids[j]) for j in policy.arms]
    return np.mean(matrix.means[rows, columns])


def test_policy_values(log, expected):
    policy = read_policy(shared_file("reference/policy.csv"))
    settings = {"rank": expected["rank"], "tau": expected["tau"]}
    found = offline.evaluate(log, policy, **settings).estimates
    split = offline.evaluate(log, policy, split=0.5, **settings).estimates
    found["rs-pe, split 0.5"] = split["rs-pe"]
    values = {name: found[name].value for name in expected["policy_value"]}
    assert values == pytest.approx(expected["policy_value"], abs=1e-6)
    assert true_value(policy) == pytest.approx(expected["true_value"], abs=1e-6)


def test_the_rank_is_found(log, expected):
    result = offline.evaluate(log, read_policy(shared_file("reference/policy.csv")))
    assert result.rank == expected["rank"]
    assert result.estimate.low < expected["true_value"] < result.estimate.high


@pytest.mark.parametrize(
    ("method", "key"),
    [("ips", "ips"), ("sbpi", "sbpi"), ("rs-bpi", "rs-bpi"), ("g-rs-bpi", "rs-bpi")],
)
def test_learned_policies(log, expected, method, key):
    policy = offline.best_policy(log, method, rank=expected["rank"]).policy
    wanted = expected["true_value_of_learned_policy"][key]
    assert true_value(policy) == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "ips", "snips"),
    [("obd_random_men.csv", 0.0046, 0.0046), ("obd_bts_men.csv", 0.0030086263, 0.0031894232)],
)
def test_open_bandit_dataset(name, ips, snips):
    result = offline.evaluate(read_log(shared_file(f"data/{name}")), "uniform")
    assert result.estimates["ips"].value == pytest.approx(ips, abs=1e-10)
    assert result.estimates["snips"].value == pytest.approx(snips, abs=1e-10)
    assert result.estimate.low < 0.0046 < result.estimate.high


def test_a_log_of_23_decisions_gives_no_confident_number():
    result = offline.evaluate(read_log(shared_file("data/vw_coffee.dsjson")), "uniform")
    assert result.rows == 23
    assert all(e.low < e.value < e.high for e in result.estimates.values())
    assert any("worth only" in warning for warning in result.warnings)
