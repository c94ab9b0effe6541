"""Vector-quantization image coding. The names listed here are the public API."""

import importlib
from typing import TYPE_CHECKING, Any

from .arrays import Array
from .coding.colour import ycbcr_to_rgb
from .coding.decoder import Decoder, decode, inspect
from .errors import (
    FileError,
    FormatError,
    ModelError,
    OptionError,
    PluginError,
    TargetError,
    UnknownNameError,
    VQError,
)
from .files import read_file, write_file
from .format.container import Header
from .models.model import Model
from .models.store import add_model, load_model, open_model
from .plugin.hooks import hookimpl
from .plugin.interfaces import Codec, Context, EntropyCoder, Progress, Trainer, Training
from .plugin.options import Options, PlaneOptions, TrainOptions, option
from .plugin.pictures import PictureSet
from .plugin.registry import codecs, entropy_coders, register, trainers
from .version import __version__ as __version__

__all__ = [
    "Array",
    "Codec",
    "Collection",
    "Context",
    "Decoder",
    "Encoder",
    "EntropyCoder",
    "FileError",
    "FormatError",
    "Header",
    "Model",
    "ModelError",
    "OptionError",
    "Options",
    "PictureSet",
    "Pictures",
    "PlaneOptions",
    "PluginError",
    "Progress",
    "TargetError",
    "TrainOptions",
    "Trainer",
    "Training",
    "UnknownNameError",
    "VQError",
    "add_model",
    "codecs",
    "compare",
    "decode",
    "decode_folder",
    "encode",
    "encode_folder",
    "entropy_coders",
    "hookimpl",
    "inspect",
    "load_model",
    "open_model",
    "option",
    "psnr",
    "read_file",
    "register",
    "save",
    "testing",
    "toolkit",
    "train",
    "trainers",
    "write_file",
    "ycbcr_to_rgb",
]

# What opening a file does not need is imported on first use: each name, with its module.
_LAZY = {
    **dict.fromkeys(("Collection", "decode_folder", "encode_folder"), "batch"),
    **dict.fromkeys(("Encoder", "encode", "save"), "coding.encoder"),
    "Pictures": "training.pictures",
    "psnr": "coding.targets",
    "train": "training.train",
}

if TYPE_CHECKING:
    from . import compare, testing, toolkit
    from .batch import Collection, decode_folder, encode_folder
    from .coding.encoder import Encoder, encode, save
    from .coding.targets import psnr
    from .training.pictures import Pictures
    from .training.train import train
else:

    def __getattr__(name: str) -> Any:
        if name in ("compare", "testing", "toolkit"):
            return importlib.import_module(f".{name}", __name__)
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f".{_LAZY[name]}", __name__), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
