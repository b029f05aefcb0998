"""What the readers return, as plain rows that a test can spell out."""

from rsbandit.files import ReadOptions, read_log, read_policy


def log_rows(path, **options):
    log = read_log(path, ReadOptions(**options))
    numbers = [log.rewards] if log.propensities is None else [log.rewards, log.propensities]
    return _rows(log, *numbers)


def policy_rows(path, **options):
    policy = read_policy(path, ReadOptions(**options))
    return _rows(policy, policy.probabilities)


def _rows(table, *numbers):
    contexts = [table.context_ids[i] for i in table.contexts]
    arms = [table.arm_ids[j] for j in table.arms]
    return list(zip(contexts, arms, *(column.tolist() for column in numbers), strict=True))
