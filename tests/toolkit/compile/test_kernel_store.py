"""The store of compiled kernels and prepared tables: when it is used, and when it must not be."""

import os
import shutil

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="elsewhere numba's own cache is used")

START = "import numpy as np\nfrom vqcore.toolkit import kernel\n"
# Prints "!" for each compilation, and at the end the heavy libraries that were loaded.
WATCH = """
import atexit, logging, sys
log = logging.getLogger("vqcore.compile")
log.setLevel("INFO")
log.addFilter(lambda record: record.msg.startswith("compiling") and print("!", end=" "))
atexit.register(lambda: print(*(name for name in ("numba", "llvmlite") if name in sys.modules)))
"""
COMPILED = "! {} numba llvmlite"
SEVEN = "@kernel(inner=True)\ndef g(): return 7\n@kernel\ndef f(): return g()"


@pytest.fixture
def source(tmp_path, monkeypatch):
    """Writes a module, whose kernels are cached beside it."""
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")

    def write(name, text):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / f"{name}.py").write_text(START + text)

    return write


@pytest.fixture
def run(python):
    """Prints an expression in a new process, with what `WATCH` adds."""

    def run(expression, before=""):
        return " ".join(python(f"{WATCH}\n{before}\nimport own\nprint({expression})").split())

    return run


@pytest.fixture
def warm():
    """What a process prints after its result if it finds all in the store."""
    return "" if shutil.which("cc") else " llvmlite"


def test_a_second_process_needs_no_numba(source, run, warm):
    source(
        "own",
        """
@kernel(allocates=True)
def f(count):
    if count < 0:
        raise KeyError("negative")
    return np.ones(count), np.log2(count)
""",
    )
    result = "(array([1., 1.]), 1.0)"
    assert [run("own.f(2)"), run("own.f(2)")] == [COMPILED.format(result), result + warm]
    raising = "import own\ntry: own.f(-1)\nexcept KeyError as error: caught = error"
    assert run("caught", raising) == "'negative'" + warm


def test_with_no_linker_llvm_loads_the_object_file(source, run, monkeypatch):
    monkeypatch.setenv("PATH", "")
    source("own", "@kernel\ndef f(value): return np.log2(value)")
    assert [run("own.f(8.0)"), run("own.f(8.0)")] == [COMPILED.format(3.0), "3.0 llvmlite"]


NAMED = """
from typing import NamedTuple
Pair = NamedTuple("Pair", [(name, int) for name in {}])
"""


@pytest.mark.parametrize(
    ("other", "body", "versions", "results"),
    [
        ("@kernel\ndef g(): return {}", "other.g()", (1, 2), (1, 2)),
        ("import numba\n@numba.njit\ndef g(): return {}", "other.g()", (1, 2), (1, 2)),
        ("SIZE = np.int16({})", "SIZE", (1, 2), (1, 2)),
        ("TABLE = np.arange(2000); TABLE[999] = {}", "other.TABLE[999]", (1, 2), (1, 2)),
        (NAMED, "Pair(1, 2).a", ("'ab'", "'ba'"), (1, 2)),
    ],
    ids=["kernel", "numba function", "numpy scalar", "array", "order of fields"],
)
def test_a_change_in_another_package_is_followed(source, run, other, body, versions, results):
    source("own", f"import other\nfrom other import *\n@kernel\ndef f(): return {body}")
    for version, result in zip(versions, results, strict=True):
        source("other", other.format(version))
        assert run("own.f()") == COMPILED.format(result)


def test_so_is_an_argument_whose_fields_changed_places(source, run):
    source("own", "@kernel\ndef f(pair): return pair.a")
    for order, result in (("'ab'", 1), ("'ba'", 2)):
        assert run("own.f(Pair(1, 2))", NAMED.format(order)) == COMPILED.format(result)


def test_any_change_in_its_own_package_counts_and_replaces_the_old_files(source, run, tmp_path):
    source("own/__init__", SEVEN)
    counts = []
    for text in ("", "# A comment."):
        source("own/unused", text)
        assert run("own.f()") == COMPILED.format(7)
        counts.append(len(list(tmp_path.glob("own/__pycache__/*"))))
    assert counts[0] == counts[1] > 0


def test_a_reloaded_module_runs_its_new_source(source, run):
    source("own", SEVEN)
    edit = """
import importlib, pathlib, own
own.f()
path = pathlib.Path("own.py")
path.write_text(path.read_text().replace("7", "8"))
importlib.reload(own)
"""
    assert run("own.f()", edit) == "! " + COMPILED.format(8)


def test_closures_lambdas_and_types_are_kept_apart(source, run, warm):
    source(
        "own",
        "def adder(n): return kernel(lambda value: value + n)\n"
        "up, down = kernel(lambda value: value + 1), kernel(lambda value: value - 1)",
    )
    calls = "own.adder(1)(1), own.adder(2)(1), own.adder(2)(0.5), own.up(1), own.down(1)"
    results = "2 3 2.5 2 0"
    assert [run(calls), run(calls)] == ["! ! ! ! " + COMPILED.format(results), results + warm]


@pytest.mark.parametrize("suffix", [".kernel", ".so"])
def test_a_damaged_file_is_not_run(source, run, tmp_path, suffix):
    source("own", SEVEN)
    run("own.f()")
    for file in tmp_path.rglob(f"*{suffix}"):
        file.write_bytes(file.read_bytes()[:-100])
    assert run("own.f()") == (COMPILED.format(7) if suffix == ".kernel" else "7 llvmlite")


def test_a_cache_that_cannot_be_written_is_still_read(source, run, warm):
    source("own", SEVEN)
    run("own.f()")
    assert run("own.f()", "import os; os.access = lambda *_: False") == "7" + warm


def test_bounds_checks_are_another_variant(source, run, monkeypatch):
    source("own", "@kernel\ndef f(values, at): return values[at]")
    run("own.f(own.np.zeros(9), 0)")
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "1")
    outside = "import own\ntry: own.f(own.np.zeros(9), 9)\nexcept IndexError: caught = 'caught'"
    assert run("caught", outside) == COMPILED.format("caught")


NEWER = "import numba; numba.version_info = numba.version_info._replace(short=(9, 0))"
BROKEN = "import numba.core.llvm_bindings as private; import numba; del private.create_pass_builder"


@pytest.mark.parametrize("before", [NEWER, BROKEN], ids=["newer", "changed inside"])
def test_another_numba_uses_its_own_jit_and_cache(source, run, tmp_path, before):
    source("other", "VALUE = np.int16(1)")
    source("own", "from other import VALUE\n" + SEVEN.replace("7", "VALUE"))
    assert run("own.f()", before).endswith(COMPILED.format(1))
    assert not list(tmp_path.rglob("*.kernel"))
    source("other", "VALUE = np.int16(2)")
    assert run("own.f()", before).endswith(COMPILED.format(2))
    assert run("own.f()", NEWER) == "2 numba llvmlite"


def test_a_kernel_that_needs_numbas_runtime_is_cached_by_numba(source, run):
    source("own", "@kernel(allocates=True)\ndef f(): return len({1: 2, 3: 4})")
    assert [run("own.f()"), run("own.f()")] == ["! " + COMPILED.format(2), "2 numba llvmlite"]


TABLES = """
import pathlib, vqcore
from vqcore.toolkit import stored

@vqcore.register
class Own(vqcore.Codec):
    name, models = "own", pathlib.Path(__file__).parent
    encode = decode = None

@stored
def scaled(model, factor):
    print("made")
    return model.arrays["values"] * factor

def facts(factor, model=None):
    table = (model or Own().default_model(None)).prepared(scaled, factor)
    return table.tolist(), table.flags.writeable, table.ctypes.data % 64
"""


def test_a_table_is_made_once_for_a_shipped_model(source, run, tmp_path):
    source("own", TABLES)
    save = "import vqcore; vqcore.Model('own', {{'values': [[1, {}]]}}).save('default.vqm')"
    result = "([[3, 6]], False, 0)"
    assert run("own.facts(3)", save.format(2)) == f"made {result}"
    assert run("own.facts(3)", "import vqcore.format.vqm as vqm; del vqm.read") == result
    (file,) = tmp_path.rglob("*.table")
    file.write_bytes(file.read_bytes()[:-1] + b"\1")
    assert [run("own.facts(3)"), run("own.facts(3)")] == [f"made {result}", result]
    assert run("own.facts(4)") == "made ([[4, 8]], False, 0)"
    assert run("own.facts(3)", save.format(5)) == "made ([[3, 15]], False, 0)"


def test_the_table_of_a_users_model_is_not_kept(source, run, tmp_path):
    source("own", TABLES)
    assert run("own.facts(2, own.vqcore.Model('own', {'values': [4]}))") == "made ([8], False, 0)"
    assert not list(tmp_path.rglob("*.table"))


@pytest.mark.parametrize("imports", ["", "from other import VALUE"], ids=["alone", "dependent"])
def test_a_shipped_kernel_follows_all_that_it_was_built_from(source, run, warm, tmp_path, imports):
    source("other", "VALUE = 1")
    source("own/__init__", f"VALUE = 1\n{imports}\n@kernel\ndef f(): return VALUE")
    build = "from vqcore.toolkit._compile import settings as s; s.build = s.Build('.', ('own',))"
    run("own.f()", build)
    assert run("own.f()") == "1" + warm
    assert not list(tmp_path.glob("own/__pycache__/*"))
    source("other", "VALUE = 2")
    assert run("own.f()") == (COMPILED.format(2) if imports else "1" + warm)
    source("own/more", "")
    assert run("own.f()").startswith("!")
