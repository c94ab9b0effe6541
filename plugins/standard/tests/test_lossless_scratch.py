"""Decoding gives the same pixels whatever its working memory held before, and however large."""

from pathlib import Path

import numpy as np
import pytest

import vqcore
from vq_standard.lossless import image
from vq_standard.lossless.common import memory

GOLDEN = Path(__file__).parents[3] / "tests" / "stored" / "golden"
SHIPPED = vqcore.codecs()["lossless"].default_model(None)
FILES = [
    x for x in sorted(GOLDEN.glob("lossless.*.vqi")) if vqcore.inspect(x).model_id == SHIPPED.id
]


@pytest.mark.parametrize("byte", [0x00, 0x7F, 0xFF], ids=["zeros", "huge", "nans"])
def test_old_values_in_scratch_change_nothing(byte, monkeypatch):
    wanted, filled = [vqcore.decode(path, frame="all").tobytes() for path in FILES], []

    class FillingNumpy:
        dtype, ndarray, uint8 = np.dtype, np.ndarray, np.uint8

        @staticmethod
        def empty(shape, dtype):
            filled.append(shape)
            (array := np.empty(shape, dtype)).view(np.uint8)[...] = byte
            return array

    monkeypatch.setattr(memory, "np", FillingNumpy)
    monkeypatch.setattr(image, "_spares", [])
    monkeypatch.setattr(image, "_MAX_SPARES", 0)
    assert [vqcore.decode(path, frame="all").tobytes() for path in FILES] == wanted
    assert len(filled) > len(FILES) > 20


def test_a_small_image_is_one_call_of_one_kernel(photo, monkeypatch):
    data, calls = vqcore.encode(photo[:32, :32], lossless=True), []
    vqcore.decode(data)
    kernel = type(image.decoding.decode)
    call = kernel.__call__
    monkeypatch.setattr(kernel, "__call__", lambda *given: calls.append(given[0]) or call(*given))
    assert np.array_equal(vqcore.decode(data), photo[:32, :32])
    assert calls == [image.decoding.decode]
