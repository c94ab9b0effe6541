"""Loads the tables that the decoder derives from a model.

The tables of a shipped model are stored on disk and mapped into memory. The modules that build
tables are imported only when no stored copy exists, so that opening an image stays fast.
Call the public functions through `Model.prepared`, which caches their results.
"""

from vqcore import Array, Model
from vqcore.toolkit import stored

from .. import layout as L
from .filter_tables import FILTER_INDEX, FilterTables
from .tables import GROUP, LEVEL_CDFS, DecoderTables, ModelTables


def load_all(model: Model) -> ModelTables:
    """Return the tables of blocks, and those of the post-filter for both tunes."""
    psnr, visual = (model.prepared(load_filter, tune) for tune in (L.PSNR, L.VISUAL))
    return ModelTables(model.prepared(load_tables), (psnr, visual))


def load_tables(model: Model) -> DecoderTables:
    """Return the tables for reading and reconstructing blocks."""
    return DecoderTables(
        *(model.prepared(each) for each in (_groups, _level_cdfs, _words, _compact))
    )


def load_filter(model: Model, tune: int) -> FilterTables:
    """Return the post-filter's tables for one tune."""
    return FilterTables(*(model.prepared(each, tune) for each in (_filter_index, _filter_weights)))


def colour_matrix(model: Model, tune: int) -> list[list[int]]:
    """Return a tune's matrix from planes to RGB."""
    return model.prepared(_filter_index, tune)["colours"][0].tolist()


@stored
def load_noise(model: Model) -> Array:
    """Return the patches of synthetic texture. They are the same for every model."""
    from .build_noise import NOISE_STATE, build_patches

    build_patches(state := NOISE_STATE.new())
    return state["patches"][0]


def version_of(model: Model) -> int:
    """Return whether a model is of version 1 or 2, without unpacking a shipped model.

    A model of version 2 also serves version 3 of the bitstream.
    """
    return 2 if model.prepared(_groups)["is_compact"][0] else 1


@stored(dtype=GROUP.dtype)
def _groups(model: Model) -> Array:
    return _group_arrays(model)[0]


@stored
def _words(model: Model) -> Array:
    return _group_arrays(model)[1]


@stored
def _compact(model: Model) -> Array:
    return _group_arrays(model)[2]


def _group_arrays(model: Model) -> tuple[Array, Array, Array]:
    from . import build_tables

    return model.prepared(build_tables.groups)


@stored(dtype=LEVEL_CDFS.dtype)
def _level_cdfs(model: Model) -> Array:
    from . import build_tables

    return build_tables.level_cdfs(model)


@stored(dtype=FILTER_INDEX.dtype)
def _filter_index(model: Model, tune: int) -> Array:
    from . import build_filter

    return build_filter.index_of(model, tune)


@stored
def _filter_weights(model: Model, tune: int) -> Array:
    from . import build_filter

    return build_filter.weights_of(model, tune)
