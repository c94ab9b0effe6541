"""The release in `dist/`: its tags, and its wheels here, under Wine and under qemu.

These run only with `-m release`, after `python3 bootstrap.py release`.
"""

import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import vqcore

pytestmark = pytest.mark.release
HERE = Path(__file__).parent
RELEASE = HERE.parents[1] / "dist"
EMULATION = runpy.run_path(str(HERE / "emulation.py"))
PACKAGES = ("vqcore", "vq_avd", "vq_mrvq", "vq_multibest", "vq_sidematch", "vq_tvq")
TAGS = ("manylinux_2_17_x86_64", "manylinux_2_17_aarch64", "macosx_11_0_arm64", "win_amd64")
OWN_KERNEL = """
import sys
import numpy as np
from vqcore.toolkit import kernel

@kernel(allocates=True)
def logs(count):
    return np.log2(np.full(count, 8.0))

print(logs(2), "numba" in sys.modules)
"""


def tool(*arguments):
    command = [sys.executable, "-m", "uv", "tool", "run", *arguments]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_it_has_each_package_for_each_platform():
    ends = [".tar.gz", *(f"-py3-none-{tag}.whl" for tag in TAGS)]
    expected = {f"{name}-{vqcore.__version__}{end}" for name in PACKAGES for end in ends}
    assert {path.name for path in RELEASE.iterdir()} == expected
    tool("twine", "check", "--strict", *RELEASE.iterdir())


@pytest.mark.parametrize("machine", ["x86_64", "aarch64"])
@pytest.mark.parametrize("package", PACKAGES)
def test_auditwheel_agrees_with_the_tag(package, machine):
    (wheel,) = RELEASE.glob(f"{package}-*manylinux_2_17_{machine}.whl")
    glibc = re.search(rf'"manylinux_2_(\d+)_{machine}"', tool("auditwheel", "show", wheel))
    assert int(glibc[1]) <= 17


def emulated(name, program, tmp_path_factory):
    if not (shutil.which(program) and shutil.which("micromamba")):
        pytest.skip(f"{program} or micromamba is not on PATH")
    return EMULATION[name](tmp_path_factory.mktemp(name), RELEASE)


@pytest.fixture(scope="module")
def windows(tmp_path_factory):
    return emulated("windows", "wine", tmp_path_factory)


@pytest.fixture(scope="module")
def aarch64(tmp_path_factory):
    return emulated("aarch64", "qemu-aarch64", tmp_path_factory)


@pytest.fixture(scope="module")
def x86_64(tmp_path_factory):
    return EMULATION["x86_64"](tmp_path_factory.mktemp("x86_64"), RELEASE)


@pytest.mark.parametrize("job", ["golden_files", "saving", "packing", "archiving", "folder_run"])
@pytest.mark.parametrize("platform", ["x86_64", "windows", "aarch64"])
def test_a_job_compiles_nothing(request, platform, job):
    assert request.getfixturevalue(platform).run(HERE / "jobs.py", job).split() == [job, "passed"]


@pytest.mark.parametrize("level", ["generic", "x86-64-v3"])
@pytest.mark.parametrize("platform", ["x86_64", "windows"])
def test_golden_files_on_an_older_processor(request, platform, level):
    machine = request.getfixturevalue(platform)
    older = machine._replace(environment=machine.environment | {"NUMBA_CPU_NAME": level})
    assert "passed" in older.run(HERE / "jobs.py", "golden_files")


def test_windows_keeps_a_kernel_that_it_compiled(windows):
    (windows.folder / "own.py").write_text(OWN_KERNEL)
    assert [windows.run("own.py").strip() for _ in range(2)] == ["[3. 3.] True", "[3. 3.] False"]
