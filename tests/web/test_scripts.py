"""The page's pure logic, by Node's own test runner."""

import subprocess
from pathlib import Path

import pytest

from tests.support.tools import need


@pytest.mark.parametrize("path", sorted(Path(__file__).with_name("js").glob("*.test.js")), ids=lambda path: path.name)
def test_in_node(path):
    ran = subprocess.run([need("node"), path], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout + ran.stderr
