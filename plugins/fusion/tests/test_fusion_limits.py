"""The memory that a model or a training run can demand is bounded."""

import sys

import numpy as np
import pytest

import vqcore
from vq_fusion import layout, shapes
from vq_fusion.train.examples import ExampleSampler

from . import hostile
from .samples import SHIPPED, VERSION_1

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="the cap needs Linux's RLIMIT_DATA")
# For each version, the specified limits in MB: on a model's arrays, on its tables, and on the
# memory for building the tables.
BOUNDS = {1: (25, 32, 64), 2: (42, 48, 112)}
# Code for a new process: `cap(n)` limits it to n MB more than it is already using.
CAP = """
import re, resource
def cap(megabytes):
    used = int(re.search(r"VmData:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
    resource.setrlimit(resource.RLIMIT_DATA, (used + megabytes * 10**6,) * 2)
"""


def largest_matrices(ending, area, border, dtype):
    classes, head = layout.MAX_CLASSES, min(area, layout.MAX_HEAD)
    return {
        f"predictors/{ending}": np.zeros((classes, head, border), dtype),
        f"bases/{ending}": np.zeros((classes, head, head), dtype),
        f"spreads/{ending}": np.zeros((classes, head), np.int8),
        f"positions/{ending}": np.zeros((2, classes, area, 4), np.int8),
    }


def largest_arrays_1():
    arrays, classes = dict(VERSION_1.arrays), layout.MAX_CLASSES
    for group, shape in enumerate(shapes.SQUARES):
        border = shape.border_size(min(shape.width, 8), 4)
        arrays |= largest_matrices(group, shape.area, border, np.int16)
        rows = len(arrays[f"logits/{group}"])
        arrays[f"logits/{group}"] = np.zeros((rows, layout.CLASS + classes), np.int16)
        arrays[f"coded/{group}"] = np.zeros(classes, np.int16)
    return arrays


def largest_arrays_2():
    shared = ("points", "dcts", "magnitudes", "endings", "colours", "filters")
    arrays = {name: array for name, array in SHIPPED.arrays.items() if name.startswith(shared)}
    for shape in {each.landscape for each in shapes.REACHABLE}:
        border = shape.border_size(layout.MAX_OVERHANG, layout.MAX_OVERHANG)
        arrays |= largest_matrices(shape.name, shape.area, border, np.int8)
        arrays |= {
            f"overhang/{shape.name}": np.full(2, layout.MAX_OVERHANG, np.int8),
            f"shifts/{shape.name}": np.zeros(min(shape.area, layout.MAX_HEAD), np.int8),
            f"emphasis/{shape.name}": np.zeros(shape.area, np.int16),
            f"scans/{shape.name}": np.arange(shape.area, dtype=np.int16),
        }
    for name, rows, classes in list(hostile.sizes_of_logits(arrays)):
        arrays[f"logits/{name}"] = np.zeros((rows, layout.CLASS + classes), np.int8)
        arrays[f"hints/{name}"] = np.zeros((697, layout.CLASS + classes), np.int8)
        arrays[f"coded/{name}"] = np.zeros(classes, np.int8)
    return arrays


def largest_model(version):
    """A valid model with every size at the format's limit."""
    arrays = largest_arrays_1() if version == 1 else largest_arrays_2()
    arrays["taps"] = np.ones((layout.MAX_TAPS, 3), np.int8)
    arrays["filters"] = np.ones((*arrays["filters"].shape[:-1], layout.MAX_TAPS), np.int16)
    return vqcore.Model("fusion", arrays)


@on_linux
@pytest.mark.parametrize("version", BOUNDS)
def test_the_largest_model_is_prepared_within_the_specified_bound(python, tmp_path, version):
    (arrays, tables, making), model = BOUNDS[version], largest_model(version)
    assert 0.8 * arrays < model.array_bytes / 10**6 <= arrays
    model.save(tmp_path / "large.vqm")
    code = """if True:
        import sys, vqcore
        from vq_fusion.decode import loading
        model = vqcore.load_model("large.vqm")
        assert model.arrays["taps"].all()
        cap(int(sys.argv[1]))
        prepared = [model.prepared(loading.load_tables)]
        prepared += [model.prepared(loading.load_filter, tune) for tune in (0, 1)]
        print(sum(array.nbytes for arrays in prepared for array in arrays))
    """
    assert 0.7 * tables < int(python(CAP + code, making)) / 10**6 < tables


@on_linux
@pytest.mark.slow
def test_one_tiny_picture_trains_in_little_memory(python, photo, tmp_path):
    # This stores the kernels, so that the compiler's memory does not count.
    vqcore.train([photo[:8, :8]], "fusion", rounds=1)
    np.save(tmp_path / "tiny.npy", photo[:48, :48])
    code = """if True:
        import numpy, vqcore, vq_fusion.train.adaptation
        pixels = numpy.load("tiny.npy")
        numpy.ones((500, 500)) @ numpy.ones((500, 500))  # BLAS takes its buffers now.
        cap(650)
        model = vqcore.train([pixels], "fusion", rounds=2)
        print(vqcore.psnr(pixels, vqcore.decode(vqcore.encode(pixels, model=model, quality=100))))
    """
    assert float(python(CAP + code)) > 48


@pytest.mark.parametrize(
    ("side", "count", "batch"), [(48, 1, 32_768), (100, 3, 240_000), (512, 1, 2_000_000)]
)
def test_the_work_of_a_round_follows_the_pixels_up_to_a_limit(side, count, batch):
    pictures = vqcore.Pictures([np.zeros((side, side), np.uint8)] * count)
    sampler = ExampleSampler(pictures, False, np.random.default_rng(0))
    assert sampler.batch_pixels() == batch
