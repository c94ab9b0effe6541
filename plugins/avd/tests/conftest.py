import io

import pytest
from PIL import Image


@pytest.fixture(scope="session")
def jpeg():
    """A function that encodes an array as a JPEG."""

    def save(pixels, mode=None, **options):
        stream = io.BytesIO()
        Image.fromarray(pixels).convert(mode).save(stream, "JPEG", **{"quality": 30, **options})
        return stream.getvalue()

    return save
