"""Finds the codec and the model that a layer of a file names."""

from typing import NamedTuple

from ..errors import ModelError
from ..files import StrPath
from ..format.header import MODEL_CHUNK
from ..format.layers import Coding
from ..format.metadata import Chunk
from ..format.vqm import id_of
from ..models import store
from ..models.model import Model
from ..plugin.file_codec import AnyCodec
from ..plugin.registry import codecs


class Resolver(NamedTuple):
    """The places to look for a file's models, in the order in which they are tried."""

    chunks: tuple[Chunk, ...]
    """The file's chunks, which may embed a model."""
    given_model: Model | None
    folder: StrPath | None
    """The file's folder or path, where the search on disk starts."""

    def resolve(self, coding: Coding) -> tuple[AnyCodec, Model | None]:
        """Return the codec that reads a layer's bitstream version, and the layer's model."""
        codec = codecs().for_file(coding.codec, coding.codec_version)
        if coding.model_id is None:
            return codec, None
        model = self._embedded(coding.model_id) or self._given(coding, codec.exact)
        model = model or store.loaded_or_shipped(coding.model_id, coding.codec)
        model = model or self._on_disk(coding.model_id, coding.codec)
        if model.codec != coding.codec:
            raise ModelError(
                f"wrong model: {model.id} is for {model.codec!r}, not {coding.codec!r}"
            )
        return codec, model

    def _embedded(self, model_id: str) -> Model | None:
        for name, data in self.chunks:
            if name == MODEL_CHUNK and id_of(data) == model_id:
                return store.load_untrusted(data)
        return None

    def _given(self, coding: Coding, is_exact_codec: bool) -> Model | None:
        model = self.given_model
        # Alpha and 1-bit images go to the lossless codec, whatever model their user chose.
        if model is None or (is_exact_codec and model.codec != coding.codec):
            return None
        if model.id != coding.model_id:
            raise ModelError(f"wrong model: the file needs {coding.model_id}, not {model.id}")
        return model

    def _on_disk(self, model_id: str, codec: str) -> Model:
        from ..models import search  # It imports pathlib, which is slow.

        return search.require_on_disk(model_id, codec, self.folder)
