"""The processes of a build compile each kernel once, and lose none of one another's work."""

import os
import platform
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

PLUGIN = """
import logging, os
import numpy as np
import vqcore
from vqcore.toolkit import kernel

def note(record):
    if record.msg.startswith("compiling"):
        os.write(1, f"{record.args[1]}\\n".encode())

logging.getLogger("vqcore.compile").setLevel("INFO")
logging.getLogger("vqcore.compile").addFilter(note)

@kernel
def shared(number):
    return number + 1

@kernel
def own(number):
    return number + 2

class One(vqcore.EntropyCoder):
    name = "one"
    def pack(self, symbols, alphabet, contexts):
        return bytes(shared(1))
    def unpack(self, data, count, alphabet, contexts):
        return np.zeros(count, int)

class Two(One):
    name = "two"
    def pack(self, symbols, alphabet, contexts):
        number = shared(1)
        if os.path.exists("die"):
            os.remove("die")
            os._exit(1)
        return bytes(number + own(1))

@vqcore.hookimpl
def vqcore_entropy_coders():
    return [One(), Two()]
"""
LEVELS = ("x86-64", "x86-64-v3", "x86-64-v4") if platform.machine() == "x86_64" else ("generic",)
WITHOUT_NUMBA = (
    "import sys; sys.modules['numba'] = None; import pair; print(pair.shared(pair.own(1)))"
)


def test_two_plugins_that_share_a_kernel_though_a_process_dies(tmp_path):
    for name, text in {
        "die": "",
        "pair/__init__.py": PLUGIN,
        "pair-1.dist-info/METADATA": "Name: pair\nVersion: 1\n",
        "pair-1.dist-info/entry_points.txt": "[vqcore]\nentropy.one = pair\nentropy.two = pair\n",
    }.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)

    def run(*arguments, **settings):
        command, env = [sys.executable, *arguments], {**os.environ, **settings}
        result = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        return result.stdout.split()

    compiled = run("-m", "vqcore.scaffold.building", ".", "pair", "entropy.one", "entropy.two")
    assert sorted(compiled) == ["own", "shared"]
    assert len([*tmp_path.glob("pair/_compiled/*.kernel")]) == 2 * len(LEVELS)
    for level in LEVELS:
        assert run("-c", WITHOUT_NUMBA, NUMBA_CPU_NAME=level) == ["4"]
