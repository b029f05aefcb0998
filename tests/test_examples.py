import shutil
import subprocess
import sys
from pathlib import Path

from tests.shared_data import component

ROOT = Path(__file__).resolve().parents[1]


def run(*command, cwd=None):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_shop_learns_each_segments_taste_from_clicks_alone(server):
    lines = run(sys.executable, ROOT / "examples/shop.py", server.address).splitlines()
    assert [line.split(",")[0] for line in lines] == [
        "hikers: boots",
        "skiers: gloves",
        "surfers: sandals",
        "commuters: scarf",
    ]


def test_node_needs_only_the_proto_file(server, client, tmp_path):
    node, npm = component("node"), component("npm")
    shutil.copytree(ROOT / "proto", tmp_path / "proto")
    folder = tmp_path / "examples/node"
    shutil.copytree(ROOT / "examples/node", folder, ignore=shutil.ignore_patterns("node_modules"))
    run(npm, "install", "--prefer-offline", "--ignore-scripts", "--no-audit", cwd=folder)
    assert "with probability 0.25" in run(node, "recommend.js", server.address, cwd=folder)
    assert client.stats("example-node").reward_sum == 1
