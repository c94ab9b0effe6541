"""The store of compiled kernels and prepared tables: when it is used, and when it must not be."""

import os
import shutil
from pathlib import Path

import pytest

import vqcore

pytestmark = pytest.mark.slow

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
    """Return a function that writes a module, whose kernels are cached beside it."""
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")

    def write(name, text):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / f"{name}.py").write_text(START + text)

    return write


@pytest.fixture
def run(python):
    """Return a function that prints an expression in a new process, under `WATCH`."""

    def run(expression, before=""):
        return " ".join(python(f"{WATCH}\n{before}\nimport own\nprint({expression})").split())

    return run


@pytest.fixture
def warm():
    """What a process prints after its result if it finds all of its kernels in the store."""
    return "" if shutil.which("cc") and os.name != "nt" else " llvmlite"


@pytest.fixture
def edit_core(tmp_path):
    """Make new processes import a copy of vqcore. Return a function that appends to its files."""
    ignored = shutil.ignore_patterns("__pycache__", "_compiled")
    shutil.copytree(Path(vqcore.__file__).parent, tmp_path / "vqcore", ignore=ignored)

    def append(name, text="# A comment."):
        with open(tmp_path / "vqcore" / name, "a") as file:
            file.write(f"\n{text}\n")

    return append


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


# Each case is: a module with {} in it, the kernel's expression, and two texts for the {}. The first
# text makes the expression 1, and the second makes it 2.
CHANGES = {
    "kernel": ("@kernel\ndef g(): return {}", "other.g()", (1, 2)),
    "numba_function": ("import numba\n@numba.njit\ndef g(): return {}", "other.g()", (1, 2)),
    "numpy_scalar": ("SIZE = np.int16({})", "SIZE", (1, 2)),
    "array": ("TABLE = np.arange(2000); TABLE[999] = {}", "other.TABLE[999]", (1, 2)),
    "field_order": (NAMED, "Pair(1, 2).a", ("'ab'", "'ba'")),
    "library_function": ("from math import {} as to_int", "to_int(1.5)", ("floor", "ceil")),
    "function_of_another_library": (
        "from {} import floor",
        "1 + isinstance(floor(1.5), float)",
        ("math", "numpy"),
    ),
    "library_module": (
        "import {} as maths",
        "1 + isinstance(maths.floor(1.5), float)",
        ("math", "numpy"),
    ),
    "kernel_of_the_same_name": (
        "from one import g as a\nfrom two import g as b\nfrom {} import g as c",
        "a() * b() * c() // 2",
        ("one", "two"),
    ),
}


@pytest.mark.parametrize("prefix", ["", "own."], ids=["another package", "its own package"])
def test_a_change_to_anything_that_a_kernel_reaches_is_followed(source, run, prefix):
    """One process runs all the cases. Each kernel depends only on the module of its own case."""
    # The package must not import numba, or all of it would be hashed.
    cases = [name for name in CHANGES if not (prefix and name == "numba_function")]
    source("one", "@kernel\ndef g(): return 1")
    source("two", "@kernel\ndef g(): return 2")
    source("own/__init__", "".join(f"from .uses_{name} import f as {name}_f\n" for name in cases))
    for name in cases:
        imports = f"import {prefix}with_{name} as other\nfrom {prefix}with_{name} import *"
        source(f"own/uses_{name}", f"{imports}\n@kernel\ndef f(): return {CHANGES[name][1]}")
    results = f"{{name: getattr(own, name + '_f')() for name in {cases}}}"
    for version in (0, 1):
        for name in cases:
            module, _, texts = CHANGES[name]
            source(f"{prefix.replace('.', '/')}with_{name}", module.format(texts[version]))
        expected = COMPILED.format(dict.fromkeys(cases, version + 1))
        assert run(results) == "! " * (len(cases) - 1) + expected


def test_an_argument_whose_fields_changed_places_gets_new_code(source, run):
    source("own", "@kernel\ndef f(pair): return pair.a")
    for order, result in (("'ab'", 1), ("'ba'", 2)):
        assert run("own.f(Pair(1, 2))", NAMED.format(order)) == COMPILED.format(result)


def test_only_the_modules_that_it_reaches_count_in_its_own_package(source, run, warm, tmp_path):
    source("own/__init__", "from . import callee, unused\n@kernel\ndef f(): return callee.g()")
    source("own/callee", SEVEN)
    source("own/unused", "")
    assert run("own.f()") == COMPILED.format(7)
    files = len(list(tmp_path.glob("own/__pycache__/*")))
    source("own/unused", "# A comment that mentions numba.")
    source("own/added", "")
    assert run("own.f()") == "7" + warm
    source("own/callee", SEVEN.replace("7", "8"))
    assert run("own.f()") == COMPILED.format(8)
    # The new files replace the old ones.
    assert len(list(tmp_path.glob("own/__pycache__/*"))) == files > 0


OVERLOAD = """
from numba import types
from numba.extending import overload_method

@overload_method(types.Array, "answer")
def answer(array):
    return lambda array: {}
"""


def test_a_numba_extension_counts_though_the_kernel_does_not_name_it(source, run):
    source("own/__init__", "from . import extension\n@kernel\ndef f(array): return array.answer()")
    for result in (1, 2):
        source("own/extension", OVERLOAD.format(result))
        assert run("own.f(own.np.zeros(1))") == COMPILED.format(result)


USES_TOOLKIT = """
from vqcore.toolkit import dct, fixed_point

@kernel
def f(): return fixed_point.clamp(dct.BITS, 0, 20)
"""
NEW_CLAMP = "@kernel(inline=True)\ndef clamp(value, low, high): return -value"


def test_only_the_compiler_and_what_it_reaches_count_in_the_toolkit(source, run, warm, edit_core):
    source("own", USES_TOOLKIT)
    assert run("own.f()") == COMPILED.format(14)
    for name in ("search.py", "jpeg/markers.py", "dct.py"):
        edit_core(f"toolkit/{name}")
    assert run("own.f()") == "14" + warm
    for name, text, result in [
        ("dct.py", "BITS = 15", 15),
        ("fixed_point.py", NEW_CLAMP, -15),
        ("_compile/intrinsics.py", "# A comment.", -15),
    ]:
        edit_core(f"toolkit/{name}", text)
        assert run("own.f()") == COMPILED.format(result), name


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


def test_a_read_only_cache_is_used_but_a_damaged_file_is_not_run(source, run, warm, tmp_path):
    source("own", SEVEN)
    run("own.f()")
    assert run("own.f()", "import os; os.access = lambda *_: False") == "7" + warm
    for suffix, output in ((".so", "7 llvmlite"), (".kernel", COMPILED.format(7))):
        for file in tmp_path.rglob(f"*{suffix}"):
            file.write_bytes(file.read_bytes()[:-100])
        assert run("own.f()") == output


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


def save_model(folder, values):
    vqcore.Model("own", {"values": values}).save(folder / "default.vqm")


def test_a_table_is_made_once_for_a_shipped_model(source, run, tmp_path):
    source("own", TABLES)
    save_model(tmp_path, [[1, 2]])
    result = "([[3, 6]], False, 0)"
    assert run("own.facts(3)") == f"made {result}"
    assert run("own.facts(3)", "import vqcore.format.vqm as vqm; del vqm.read") == result
    (file,) = tmp_path.rglob("*.table")
    file.write_bytes(file.read_bytes()[:-1] + b"\1")
    assert [run("own.facts(3)"), run("own.facts(3)")] == [f"made {result}", result]
    assert run("own.facts(4)") == "made ([[4, 8]], False, 0)"
    save_model(tmp_path, [[1, 5]])
    assert run("own.facts(3)") == "made ([[3, 15]], False, 0)"


def test_a_table_with_swapped_pages_is_made_again(source, run, tmp_path):
    source("own", TABLES)
    save_model(tmp_path, range(2048))
    is_right = "own.facts(1)[0] == [*range(2048)]"
    assert run(is_right) == "made True"
    (file,) = tmp_path.rglob("*.table")
    data = file.read_bytes()
    file.write_bytes(data[:-8192] + data[-4096:] + data[-8192:-4096])
    assert [run(is_right), run(is_right)] == ["made True", "True"]


LATE_IMPORTS = """
@stored
def scaled(model, factor):
    from vqcore.toolkit import dct
    from .helper import offset
    print("made")
    return model.arrays["values"] * dct.BITS + offset()
"""


def test_a_table_follows_its_package_and_the_toolkit_modules_it_uses(
    source, run, edit_core, tmp_path
):
    source("own/__init__", TABLES + LATE_IMPORTS)
    source("own/helper", "def offset(): return 0")
    save_model(tmp_path / "own", [1])
    table = "own.facts(1)[0]"
    assert run(table) == "made [14]"
    edit_core("toolkit/search.py")
    assert run(table) == "[14]"
    edit_core("toolkit/dct.py", "BITS = 15")
    assert run(table) == "made [15]"
    source("own/helper", "def offset(): return 100")
    assert run(table) == "made [115]"
    # A process that imported a module before an edit must not store its result as the new one.
    edit_midway = """
import pathlib, time
from vqcore.toolkit import dct, stored
time.sleep(0.05)
path = pathlib.Path(dct.__file__)
path.write_text(path.read_text() + "BITS = 16")
"""
    assert [run(table, edit_midway), run(table)] == ["made [115]", "made [116]"]


def test_the_table_of_a_users_model_is_not_kept(source, run, tmp_path):
    source("own", TABLES)
    assert run("own.facts(2, own.vqcore.Model('own', {'values': [4]}))") == "made ([8], False, 0)"
    assert not list(tmp_path.rglob("*.table"))


BUILD = "from vqcore.toolkit._compile import settings as s; s.build = s.WheelBuild('.', ('own',))"


@pytest.mark.parametrize("imports", ["", "from other import VALUE"], ids=["alone", "dependent"])
def test_a_shipped_kernel_follows_all_that_it_was_built_from(source, run, warm, tmp_path, imports):
    source("other", "VALUE = 1")
    source("own/__init__", f"VALUE = 1\n{imports}\n@kernel\ndef f(): return VALUE")
    run("own.f()", BUILD)
    assert run("own.f()") == "1" + warm
    assert not list(tmp_path.glob("own/__pycache__/*"))
    source("other", "VALUE = 2")
    assert run("own.f()") == (COMPILED.format(2) if imports else "1" + warm)
    source("own/more", "")
    # A dependent kernel is traced, and so ignores a module that it does not reach.
    assert run("own.f()") == ("2" + warm if imports else COMPILED.format(1))


STATUS = """
from vqcore.toolkit._compile.status import of_plugin
class Plugin: pass
"""


@pytest.mark.parametrize(
    ("name", "text", "result"),
    [
        ("dct.py", "BITS = 15", 15),
        ("fixed_point.py", NEW_CLAMP, -14),
        ("_compile/intrinsics.py", "# A comment.", 14),
    ],
    ids=["constant", "kernel", "compiler"],
)
def test_a_shipped_kernel_follows_the_toolkit_modules_it_uses(
    source, run, warm, edit_core, name, text, result
):
    source("own/__init__", USES_TOOLKIT + STATUS)
    run("own.f()", BUILD)
    edit_core("toolkit/search.py")
    assert run("own.of_plugin(own.Plugin()).way, own.f()") == "shipped 14" + warm
    edit_core(f"toolkit/{name}", text)
    output = run("own.of_plugin(own.Plugin()).why, own.f()")
    assert output.startswith("! compiled on first use")
    assert output.endswith(f"vqcore have changed since it was built {result} numba llvmlite")
