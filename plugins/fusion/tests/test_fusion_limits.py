"""The memory that a model or a training run can demand is bounded."""

import sys

import numpy as np
import pytest

import vqcore
from vq_fusion import layout
from vq_fusion.train import rounds
from vq_fusion.train.examples import Sampler

SHIPPED = vqcore.codecs()["fusion"].default_model(None)
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="the cap needs Linux's RLIMIT_DATA")
# Code for a new process: `cap(n)` lets it take n MB more than it has by then.
CAP = """
import re, resource
def cap(megabytes):
    used = int(re.search(r"VmData:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
    resource.setrlimit(resource.RLIMIT_DATA, (used + megabytes * 10**6,) * 2)
"""


def largest_model():
    """A valid model with every size at the format's limit."""
    arrays, classes = dict(SHIPPED.arrays), layout.MAX_CLASSES
    for group in range(layout.GROUPS):
        role, tier = divmod(group, layout.TIERS)
        kept = layout.SIDES[tier] ** 2
        head = min(kept, layout.MAX_HEAD)
        arrays |= {
            f"predictors/{group}": np.zeros((classes, head, layout.BORDERS[tier]), np.int16),
            f"bases/{group}": np.zeros((classes, head, head), np.int16),
            f"spreads/{group}": np.zeros((classes, head), np.int8),
            f"positions/{group}": np.zeros((2, classes, kept, 4), np.int8),
            f"logits/{group}": np.zeros((layout.ROWS[role], layout.CLASS + classes), np.int16),
            f"coded/{group}": np.zeros(classes, np.int16),
        }
    arrays["taps"] = np.ones((layout.MAX_TAPS, 3), np.int8)
    arrays["filters"] = np.ones((*arrays["filters"].shape[:-1], layout.MAX_TAPS), np.int16)
    return vqcore.Model("fusion", arrays)


@on_linux
def test_the_largest_model_is_prepared_within_the_specified_bound(python, tmp_path):
    largest_model().save(tmp_path / "large.vqm")
    code = """if True:
        import vqcore
        from vq_fusion.decode import postfilter, tables
        model = vqcore.load_model("large.vqm")
        assert model.arrays["taps"].all()
        cap(64)
        prepared = [model.prepared(tables.prepare)]
        prepared += [model.prepared(postfilter.prepare, tune) for tune in (0, 1)]
        print(sum(array.nbytes for arrays in prepared for array in arrays))
    """
    assert 20_000_000 < int(python(CAP + code)) < 30_000_000


@on_linux
def test_one_tiny_picture_trains_in_little_memory(python, photo, tmp_path):
    # This stores the kernels, so that the compiler's memory does not count.
    vqcore.train([photo[:8, :8]], "fusion", rounds=1)
    np.save(tmp_path / "tiny.npy", photo[:48, :48])
    code = """if True:
        import numpy, vqcore, vq_fusion.train.rounds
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
    sampler = Sampler(pictures, False, np.random.default_rng(0))
    assert rounds.Learner(sampler, SHIPPED, vqcore.Training()).batch == batch
