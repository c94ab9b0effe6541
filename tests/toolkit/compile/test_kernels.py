"""`toolkit.kernel`: what can be called from where, and with what."""

import gc
import pickle
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numba
import numpy as np
import pytest

from vqcore.toolkit import kernel

START = "from vqcore.toolkit import kernel\n"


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


class Point(NamedTuple):
    x: int
    y: float


@kernel
def first(values, default=7):
    return values[0] if len(values) else default


@kernel
def same(value):
    return value


@kernel
def describe(grid):
    return grid.shape, grid[1, 0], Point(grid.size, grid[0, 1] / 2)


@kernel(allocates=True)
def halves(count):
    whole = np.arange(2 * count)
    return whole[:count], whole[count:]


@pytest.mark.parametrize(
    "value",
    [
        *(None, True, -5, 1 << 62, 1 << 63, 2.5, 1j, "text", (), (1, (2.5, False), None)),
        *(np.bool_(True), np.int8(-3), np.uint64(1 << 63), np.float32(0.1), Point(1, 2.0)),
    ],
    ids=repr,
)
def test_values_come_back_as_from_numba(value):
    expected = numba.njit(lambda value: value)(value)
    identity = kernel(allocates=True)(same.py_func)
    assert [repr(identity(value)) for _ in range(2)] == [repr(expected)] * 2


def test_each_kind_of_array_gets_code_of_its_own():
    grid = np.arange(12, dtype=np.int32).reshape(3, 4)
    frozen = grid.copy()
    frozen.flags.writeable = False
    unpickled, crooked = (
        pickle.loads(pickle.dumps(grid)),
        np.ndarray((3, 4), "i4", bytearray(49), 1),
    )
    kinds = [grid, grid.T, grid[::-1, ::2], frozen, grid.astype("f4"), unpickled, crooked]
    for each in kinds * 2:
        assert describe(each) == describe.py_func(each)
    for wrong in (grid.ravel(), 3):
        with pytest.raises(numba.TypingError):
            describe(wrong)
    for wrong in (grid.astype(grid.dtype.newbyteorder()), np.ma.array(grid)):
        with pytest.raises(TypeError, match="masked array nor one in another byte order"):
            describe(wrong)


def test_a_read_only_array_is_never_written():
    @kernel
    def clear(values):
        values[0] = 0

    values = np.ones(2)
    clear(values)
    values.flags.writeable = False
    with pytest.raises(numba.TypingError, match="readonly"):
        clear(values)


def test_records_of_one_size_are_told_apart():
    field = kernel(lambda records: records[0].a)
    one, other = (np.array([(1, 2)], [(a, "i8"), (b, "i8")]) for a, b in ("ab", "ba"))
    assert [field(each) for each in (one, other, one)] == [1, 2, 1]


def test_keywords_defaults_and_a_wrong_count():
    empty = np.zeros(0, int)
    assert (first(empty), first(empty, 2), first(default=3, values=empty)) == (7, 2, 3)
    with pytest.raises(TypeError, match="too many"):
        first(empty, 1, 2)


def test_returned_arrays_own_or_share_their_memory():
    given = np.arange(4)
    assert np.shares_memory(kernel(allocates=True)(same.py_func)(given), given)
    low, high = halves(50_000)
    del low
    others = [halves(50_000) for _ in range(3)]
    for each in others:
        each[1][:] = 0
    assert np.array_equal(high, np.arange(50_000, 100_000))
    with pytest.raises(MemoryError):
        halves(1 << 58)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the peak in Linux's unit")
def test_returned_arrays_are_freed(source, python):
    source("own", "import numpy as np\n@kernel(allocates=True)\ndef f(): return np.ones(1 << 20)")
    code = """
import own, resource
def peak(): return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
own.f(); before = peak()
for _ in range(100): own.f()
print(peak() - before)
"""
    assert int(python(code)) < 100


def test_python_runs_while_a_kernel_does():
    @kernel
    def fill(values):
        for index in range(1, len(values)):
            values[index] = values[index - 1] + np.cos(values[index - 1]) + 2

    values, seen_midway = np.zeros(1 << 23), False
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(fill, values)
        while not result.done():
            seen_midway |= values[1] > 0 and values[-1] == 0
            time.sleep(0.001)
    assert seen_midway


def test_plain_numba_code_can_call_simd_whichever_is_imported_first(python):
    use = "print(numba.njit(lambda a: simd.total(simd.load(a, 1, 4) * 2))(numpy.arange(8)))"
    ours, theirs = "from vqcore.toolkit import simd", "import numba, numpy"
    assert [python(f"{a}; {b}; {use}") for a, b in ((ours, theirs), (theirs, ours))] == ["20"] * 2
