import doctest
import re
from pathlib import Path

import pytest

from rsbandit.offline import best, evaluation


def test_the_manuals_example_finds_the_true_value():
    page = (Path(__file__).resolve().parents[2] / "docs/offline.md").read_text(encoding="utf-8")
    [code] = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    names = {}
    exec(code, names)
    estimate = names["result"].estimate
    assert estimate.low < names["means"].max(axis=1).mean() < estimate.high


@pytest.mark.parametrize("module", [best, evaluation])
def test_docstring_examples(module):
    assert doctest.testmod(module) == (0, 3)
