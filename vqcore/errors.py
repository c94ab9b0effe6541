"""Every error that vqcore raises."""


class VQError(Exception):
    """The base of all vqcore errors."""


class OptionError(VQError, ValueError):
    """An option or argument is misspelt, out of range or of the wrong kind."""


class TargetError(OptionError):
    """A `bpp` or `psnr` target is out of the codec's reach. `nearest` is what it can do."""

    def __init__(self, message: str, nearest: float = float("nan")) -> None:
        super().__init__(message)
        self.nearest = nearest


class UnknownNameError(OptionError, KeyError):
    """No installed plugin has this name."""

    # KeyError would put the whole message in quotes.
    __str__ = Exception.__str__


class FormatError(VQError, OSError):
    """A file is cut, altered or not understood."""


class ModelError(FormatError):
    """A model is missing, damaged or not the one needed."""


class FileError(VQError, OSError):
    """A file could not be read or written, or is too large for the memory that there is."""


class PluginError(VQError, OSError):
    """A plugin is missing, fails to load or breaks its contract."""


class MissingLibraryError(VQError, ImportError):
    """A feature needs a library that is not installed. `name` is the library's module."""


def out_of_memory(task: str) -> FileError:
    """Return an error to replace a `MemoryError`, which would not say what was too large."""
    return FileError(f"there is not enough memory to {task}")
