"""`toolkit.kernel`: what can be called from where, and the cache on disk."""

import gc

import numba
import numpy as np
import pytest

from vqcore.toolkit import kernel

START = "from vqcore.toolkit import kernel\n"
# Prints a mark for each compilation.
LOUD = """
import logging
logging.getLogger("vqcore.compile").setLevel("INFO")
logging.getLogger("vqcore.compile").addFilter(lambda record: print("!"))
"""


@kernel(inline=True)
def double(value):
    if value < 0:
        raise ValueError("negative")
    return 2 * value


@kernel(inner=True, allocates=True)
def doubles(count):
    print("making", count)
    return np.array([double(value) for value in range(count)]) * 3 + 1


@kernel(allocates=True)
def total(count):
    return doubles(count).sum()


@kernel
def quadruple(value):
    def twice(function, start):
        return function(function(start))

    return twice(double, value)


@pytest.fixture
def source(tmp_path, monkeypatch):
    """Writes a module, whose kernels are cached beside it."""
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    return lambda name, text: (tmp_path / f"{name}.py").write_text(START + text)


def test_inner_kernels_can_allocate_print_and_raise(capsys):
    assert (total(3), capsys.readouterr().out) == (21, "making 3\n")
    assert quadruple(3) == 12
    with pytest.raises(ValueError, match="negative"):
        quadruple(-1)
    assert gc.isenabled()


def test_plain_numba_code_can_call_kernels():
    assert numba.njit(lambda value: double(value) + quadruple(value))(5) == 30


def test_python_cannot_call_an_inner_kernel():
    quadruple(1)
    with pytest.raises(TypeError, match="double is an inner kernel"):
        double(1)


def test_a_cached_kernel_follows_a_change_in_another_file(source, python):
    source("outer", "import inner\n@kernel\ndef f(): return inner.g()")
    for value in ("1", "22"):
        source("inner", f"@kernel\ndef g(): return {value}")
        assert python("import outer; print(outer.f())") == value
    assert python(LOUD + "import outer; print(outer.f())") == "22"


def test_a_cached_kernel_that_allocates_loads_in_a_new_process(source, python):
    source("own", "import numpy as np\n@kernel(allocates=True)\ndef f(n): return np.ones(n)")
    code = LOUD + "import own; print(own.f(2))"
    assert [python(code), python(code)] == ["!\n[1. 1.]", "[1. 1.]"]


def test_closures_and_types_are_cached_apart(source, python):
    source("own", "def adder(n): return kernel(lambda value: value + n)")
    code = LOUD + "import own; print(own.adder(1)(1), own.adder(2)(1), own.adder(2)(0.5))"
    assert [python(code), python(code)] == ["!\n!\n!\n2 3 2.5", "2 3 2.5"]


def test_an_untested_numba_compiles_kernels_its_own_way(source, python):
    source("own", "@kernel(inner=True)\ndef g(): return 7\n@kernel\ndef f(): return g()")
    code = """
import numba
numba.version_info = numba.version_info._replace(short=(9, 0))
import own
print(own.f(), type(own.g.overloads[()].library).__name__)
"""
    assert python(code) == "7 JITCodeLibrary"


def test_a_damaged_cache_is_replaced(source, python, tmp_path):
    source("own", "@kernel\ndef f(): return 7")
    code = LOUD + "import own; print(own.f())"
    python(code)
    (file,) = tmp_path.rglob("*.nbc")
    file.write_bytes(file.read_bytes()[:-100])
    assert [python(code), python(code)] == ["!\n7", "7"]


def test_a_cache_that_cannot_be_written_is_still_read(source, python):
    source("own", "@kernel\ndef f(): return 7")
    python("import own; own.f()")
    read_only = "import os; os.access = lambda *_: False\n"
    assert python(LOUD + read_only + "import own; print(own.f())") == "7"
