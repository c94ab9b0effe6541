"""The interface of the training images that a codec is given."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from ..arrays import Array


class PictureSet(ABC):
    """A sequence of uint8 images, grey or RGB. `vqcore.Pictures` reads them from files.

    Deep samples and plain bands come as they are, if their type is among the codec's
    `sample_types`: of shape (height, width), or (height, width, bands) for two or more.
    """

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def __getitem__(self, index: int) -> Array: ...

    def __iter__(self) -> Iterator[Array]:
        return (self[index] for index in range(len(self)))

    @abstractmethod
    def only(self, index: int) -> "PictureSet":
        """Return a set of one image.

        The image is not read, so the set is cheap to send to a worker.
        """

    @abstractmethod
    def planes(self) -> Iterator[Array]:
        """Yield every plane as a one-plane codec would see it: luma and halved chroma, or bands."""
