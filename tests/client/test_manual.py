import re
from pathlib import Path

import pytest

DOCS = Path(__file__).resolve().parents[2] / "docs"


@pytest.mark.parametrize("page", ["client.md", "cli.md"])
def test_the_python_examples_run_and_their_assertions_hold(page, server, name):
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)
    assert blocks
    for block in blocks:
        exec(block.replace("127.0.0.1:50051", server.address).replace('"shop"', repr(name)), {})
