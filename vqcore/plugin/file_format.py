"""The interface of another file format, which `vqi encode` reads and `vqi decode` may write."""

import dataclasses
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import IO, Any, ClassVar, NamedTuple

from ..discovery.plugin import Plugin
from .losses import METADATA_NAMES, Loss, LossKind

# A file of very many unknown parts should not fill the screen.
_MOST_LOSSES_OF_A_KIND = 20


class FileFrame(NamedTuple):
    """One frame of a file, whole and as its specification defines it."""

    pixels: Any
    """A PIL image, with any palette and `info["transparency"]`, or an array."""
    duration: float = 0
    """How long it is shown, in milliseconds."""


@dataclasses.dataclass
class FileContents:
    """What a file holds. Each part of it is carried, is mere structure, or is reported as lost."""

    shape: tuple[int, ...] = ()
    """A frame's (height, width), or for arrays with several bands (height, width, bands)."""
    frames: Callable[[], Iterable[FileFrame]] = tuple
    """Decodes the frames. It is called only once `shape` has been checked against the limits."""
    dtype: str = "uint8"
    """The type of the samples, if the frames are arrays."""
    mode: str | None = None
    """That of PIL images. For arrays, None gives the mode that `vqcore.encode` would."""
    frame_count: int = 1
    """If `frames` yields fewer, the others are reported as lost."""
    transparency: Any = None
    """For arrays, the one colour that is transparent."""
    info: dict[str, Any] = dataclasses.field(default_factory=dict)
    """The metadata, under the keywords that `vqcore.encode` takes."""
    losses: list[Loss] = dataclasses.field(default_factory=list)
    is_measurement: bool = False
    """Whether the samples are data, and so are kept exactly unless the user gives a quality."""
    no_data: float | None = None
    """The value that marks a sample as missing."""
    is_stack: bool = False
    """Whether the frames are the slices of one array. They too are exact by default."""

    def carry(self, key: str, value: Any) -> None:
        """Keep a value in `info`. If the file has two that differ, the second is lost."""
        if value not in (None, b"") and self.info.setdefault(key, value) != value:
            self.lose(LossKind.METADATA, f"a second, different copy of its {METADATA_NAMES[key]}")

    def lose(self, kind: LossKind, what: str) -> None:
        """Report something that is not carried. `what` completes the words "a.png would lose"."""
        count = sum(loss.kind == kind for loss in self.losses)
        loss = kind.lost(what if count < _MOST_LOSSES_OF_A_KIND else f"yet more {kind}")
        if loss not in self.losses:
            self.losses.append(loss)


class OutputImage(NamedTuple):
    """An image to write. Its frames are decoded one at a time, so that few are in memory."""

    size: tuple[int, int]
    mode: str
    durations: Sequence[int]
    """Of each frame, in milliseconds."""
    info: dict[str, Any]
    load: Callable[[int], Any]
    """Returns the frame with an index: a PIL image, or an array in a mode that Pillow lacks."""
    transparency: Any = None
    """The colour or index that is transparent, or a palette's alphas."""
    suffix: str = ""
    """The output's extension, in lower case."""
    quality: int | None = None
    """From 0 to 100, if the user gave one."""
    is_stack: bool = False
    """Whether the frames, even if there is only one, are the slices of an array."""
    dtype: str = "uint8"
    """The type of the samples, if the mode is "bands"."""

    @property
    def is_animated(self) -> bool:
        """Whether there are several frames."""
        return len(self.durations) > 1

    @property
    def plays(self) -> int:
        """How often an animation plays, where 0 is for ever."""
        return self.info.get("loop", 1)

    def frames(self) -> Iterator[Any]:
        """Load each frame in turn."""
        return map(self.load, range(len(self.durations)))


class Edit(NamedTuple):
    """How an image is being cropped, shrunk or cut down to fewer frames."""

    old_size: tuple[int, int]
    size: tuple[int, int]
    scale: tuple[float, float] = (1, 1)
    """New pixels for each old one, across and down."""
    corner: tuple[int, int] = (0, 0)
    """Where the new top left corner was, in old pixels."""
    drops_frames: bool = False
    frame: int | None = None
    """The index of the frame that is kept, if only one is."""


class FileFormat(Plugin):
    """Reads the files of one format, and may write them.

    Any exception from `read`, from its frames or from `write` becomes an error that names the file.
    The core reads every output back, and compares it with what was meant.
    """

    _kind = "format"
    suffixes: Sequence[str] = ()
    """The extensions of the files that it reads from a folder, such as ".png", in lower case."""
    written_suffixes: Sequence[str] = ()
    """The extensions that it writes, the usual one first."""
    priority: ClassVar[int] = 0
    """The highest wins, where two take a file or an extension. The bundled ones are below 0."""
    takes_arrays: ClassVar[bool] = False
    """Whether `write` gets arrays in every mode. A palette then comes as its colours."""
    keeps_hidden_colour: ClassVar[bool] = True
    """Whether it writes the colour under fully transparent pixels."""
    header_bytes: ClassVar[int | None] = None
    """For a format that also holds other data, how much of a file `read` needs to refuse that."""

    @abstractmethod
    def recognises(self, data: bytes) -> bool:
        """Tell whether a file is of this format, by its content."""

    @abstractmethod
    def read(self, data: bytes) -> FileContents:
        """Describe a file that it recognises, without decoding the pixels yet."""

    @abstractmethod
    def examples(self) -> Iterable[bytes]:
        """Yield a few small files of different kinds, for `vqi check`."""

    def read_stack(self, data: bytes) -> FileContents:
        """Read a file for `--stack`. An array file then gives its first axis as frames."""
        return self.read(data)

    def write(self, out: IO[bytes], image: OutputImage) -> Iterable[Loss] | None:
        """Write a file. Return the losses that reading it back cannot show or should excuse."""
        raise NotImplementedError

    def refusal(self, image: OutputImage) -> str | None:
        """Say why it cannot write an image, such as "it holds one frame", or else return None."""
        return None

    def is_lossy(self, image: OutputImage) -> bool:
        """Tell whether writing an image changes its colours by design."""
        return False

    def read_back(self, data: bytes, image: OutputImage) -> FileContents | None:
        """Read what `write` made of an image, for the check. None leaves the output unchecked."""
        return self.read(data)

    def preference(self, image: OutputImage) -> int:
        """Bid to be the default output for an image. The highest bid above 0 wins."""
        return 0

    def interpret(self, contents: FileContents) -> None:
        """Set `is_measurement` and `no_data` for a `.vqi` file that has this format's metadata."""

    def correct_metadata(self, contents: FileContents, edit: Edit) -> None:
        """Keep this format's metadata true of an edited image, or remove it and report that."""
