"""Encodes pixels as a baseline JPEG, using Pillow."""

import io
from typing import Any

from PIL import Image, ImageFile

import vqcore
from vqcore import Array, Context

from . import payload
from .model import read_codebooks
from .options import AVDOptions, scale_of, steps_at

_MAX_SIDE = 65500


def encode(pixels: Array, options: AVDOptions, context: Context) -> bytes:
    """Return the payload, which is a JPEG file."""
    if max(context.height, context.width) > _MAX_SIDE:
        raise vqcore.OptionError(f"codec 'avd' takes sides up to JPEG's {_MAX_SIDE} pixels")
    subsampling = options.subsampling or ("4:2:0" if options.quality < 90 else "4:4:4")
    settings = {
        "qtables": [steps_at(scale_of(options)).tolist()],
        "subsampling": subsampling if pixels.ndim == 3 else "4:4:4",
    }
    image = Image.fromarray(pixels)
    data = _jpeg(image, **settings)
    # To optimise Huffman tables, Pillow buffers the whole file, and fails if the file exceeds the
    # size that it guessed for the buffer.
    if len(data) < 0.9 * max(context.height * context.width, ImageFile.MAXBLOCK):
        data = _jpeg(image, optimize=True, **settings)
    # Check the model and Pillow's output now, so that no undecodable file is written.
    context.model.prepared(read_codebooks)
    payload.read(data, context)
    return data


def _jpeg(image: Image.Image, **settings: Any) -> bytes:
    stream = io.BytesIO()
    image.save(stream, "JPEG", **settings)
    return stream.getvalue()
