"""A short, seeded pass of the fuzzer over every default target, with bounds checks on."""

import re
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="the fuzzer needs a Unix")
def test_no_damaged_input_gives_a_wrong_outcome():
    command = [sys.executable, Path(__file__).with_name("fuzz.py"), "--inputs=3000", "--seed=0"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    total = re.search(r"^all .* (\d+) accepted, (\d+) refused", result.stdout, re.MULTILINE)
    assert min(map(int, total.groups())) > 300
