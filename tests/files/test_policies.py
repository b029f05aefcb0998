import pytest

from rsbandit.errors import InvalidArgumentError
from rsbandit.files import read_context_shares, read_policy
from tests.files.rows import policy_rows


def mixture(save, *probabilities):
    rows = "".join(f"u,a{j},{p}\n" for j, p in enumerate(probabilities))
    return save("context,arm,probability\nv,a0,1\n" + rows)


def test_without_probabilities(save):
    assert policy_rows(save("arm,context\nhat,u\nbelt,v\n")) == [("u", "hat", 1), ("v", "belt", 1)]


@pytest.mark.parametrize("third", ["0.33", "0.3333", "33.3%", "1/3", "0.3333333432674408"])
def test_rounded_probabilities_are_scaled(save, third):
    policy = read_policy(mixture(save, third, third, third))
    assert policy.probabilities.tolist() == pytest.approx([1, 1 / 3, 1 / 3, 1 / 3], abs=1e-15)


@pytest.mark.parametrize("probabilities", [(0.5, 0.49), (0.3,) * 3, (0.6, 0.5), (0,), (0.999,)])
def test_wrong_sums(save, probabilities):
    with pytest.raises(InvalidArgumentError, match=f"line 3: .*'u'.* {sum(probabilities):g};"):
        read_policy(mixture(save, *probabilities))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("context,arm\nu,hat\nv,hat\nu,hat\n", "line 4.*'hat' on line 2"),
        ("context,arm\nu,hat\nu,belt\n", "line 3.*another arm on line 2"),
        ("context,arm,p\nu,hat,0.5\nu,hat,0.5\n", "line 3.*'hat' on line 2"),
        ("context,arm,p\nu,hat,1.5\nu,belt,-0.5\n", "line 2.*'1.5'"),
        ("u,hat\nv,belt\n", "no column for the context"),
    ],
)
def test_bad_policies(save, text, message):
    with pytest.raises(InvalidArgumentError, match=message):
        read_policy(save(text))


def test_counts_become_shares(save):
    path = save("segment,count\nu,30\nv,10\nw,0\n")
    assert read_context_shares(path) == {"u": 0.75, "v": 0.25, "w": 0}


def test_shares_that_miss_one_are_reported(save, caplog):
    assert read_context_shares(save("context,share\nu,0.25\nv,0.25\n")) == {"u": 0.5, "v": 0.5}
    assert "sum to 0.5" in caplog.text


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("u,1\nu,2\n", "line 3.*'u' is at line 2"),
        ("u,-1\n", "line 2.*'-1'"),
        ("u,0\n", "every share is 0"),
        ("u,1\nv,2\nTotal,3\n", "line 4: 'Total'"),
    ],
)
def test_bad_shares(save, rows, message):
    with pytest.raises(InvalidArgumentError, match=message):
        read_context_shares(save("context,share\n" + rows))
