"""Calls a codec's optional drawing hooks, and checks what they return."""

import numpy as np

from ..arrays import Array
from ..errors import PluginError
from ..models.model import Model
from ..plugin.registry import codecs
from .decoder import Decoder


def draw_file(decoder: Decoder) -> Array | None:
    """Draw the codec's decisions for the first frame, or for its luma if planes are coded apart."""
    layer = decoder.first_layer()
    if layer is None:
        return None
    part = layer.parts[0]
    drawing = layer.codec.draw_payload(part.payload, part.context)
    if drawing is None:
        return None
    shape = (part.context.height, part.context.width, 3)
    drawing = _checked(layer.name, drawing, np.shape(drawing) == shape, str(shape))
    return drawing[: part.height, : part.width]


def draw_model(model: Model) -> Array | None:
    """Draw a model as its codec shows it."""
    codec = codecs()[model.codec]
    drawing = codec.draw_model(model)
    if drawing is None:
        return None
    shape = np.shape(drawing)
    fits = len(shape) > 1 and shape[2:] in ((), (3,)) and 0 not in shape
    return _checked(codec.name, drawing, fits, "grey or RGB")


def _checked(codec: str, drawing: Array, fits: bool, wanted: str) -> Array:
    drawing = np.asarray(drawing)
    if not fits or drawing.dtype != np.uint8:
        raise PluginError(
            f"codec {codec!r} drew {drawing.dtype} {drawing.shape}, not uint8 {wanted}"
        )
    return drawing
