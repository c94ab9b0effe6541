"""Calls a built C library through ctypes."""

import ctypes
from pathlib import Path

import numpy as np

OK, DAMAGED, UNSUPPORTED, MISSING_MODEL, TOO_LARGE, OUT_OF_MEMORY, BAD_ARGUMENT = range(7)
RGBA, SAMPLES = range(2)
_POINTER, _SIZE, _NUMBER = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_uint32
_FUNCTIONS = {
    "new": (_POINTER,),
    "free": (None, _POINTER),
    "set_max_pixels": (None, _POINTER, ctypes.c_uint64),
    "open": (ctypes.c_int, _POINTER, ctypes.c_char_p, _SIZE, _POINTER),
    "open_preview": (ctypes.c_int, _POINTER, _POINTER),
    "frame_size": (_SIZE, _POINTER, ctypes.c_int),
    "read": (ctypes.c_int, _POINTER, _NUMBER, ctypes.c_int, _POINTER, _SIZE),
    "duration": (ctypes.c_uint64, _POINTER, _NUMBER),
    "chunk": (_POINTER, _POINTER, ctypes.c_char_p, _POINTER),
    "message": (ctypes.c_char_p, _POINTER),
}


class Info(ctypes.Structure):
    _fields_ = [(x, _NUMBER) for x in ("width", "height", "mode", "frames", "plays", "has_preview")]


class Refused(Exception):
    def __init__(self, status, message):
        super().__init__(message)
        self.status = status


class Decoder:
    """One `vqi_decoder`. Its errors are raised as `Refused`."""

    def __init__(self, folder):
        self.library = ctypes.CDLL(str(next(Path(folder).glob("libvqi.*"))))
        for name, (result, *arguments) in _FUNCTIONS.items():
            function = getattr(self.library, f"vqi_{name}")
            function.restype, function.argtypes = result, arguments
        self.handle, self.info = self.library.vqi_new(), Info()

    def __del__(self):
        self.call("free")

    def call(self, name, *arguments):
        return getattr(self.library, f"vqi_{name}")(self.handle, *arguments)

    def check(self, name, *arguments):
        if status := self.call(name, *arguments):
            raise Refused(status, self.call("message").decode("ascii"))
        return self

    def open(self, data):
        self.data = data  # The library does not copy it.
        return self.check("open", data, len(data), ctypes.byref(self.info))

    def open_preview(self):
        return self.check("open_preview", ctypes.byref(self.info))

    def read(self, frame=0, form=SAMPLES):
        """Return a frame's bytes, as an array of (height, width, bytes in a pixel)."""
        pixels = np.empty(self.call("frame_size", form), np.uint8)
        self.check("read", frame, form, pixels.ctypes.data, pixels.size)
        return pixels.reshape(self.info.height, self.info.width, -1)

    def chunk(self, name):
        address = self.call("chunk", name, ctypes.byref(size := _SIZE()))
        return address and ctypes.string_at(address, size.value)
