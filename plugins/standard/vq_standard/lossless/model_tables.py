"""A model in the form that the kernels take."""

from typing import NamedTuple

from vqcore import Model

from .raster import tables
from .raster.tables import RasterTables
from .wavefront import network_families
from .wavefront.network_families import NetworkTables


class ModelTables(NamedTuple):
    """The tables of the raster methods, and the networks of the wavefront."""

    raster: RasterTables
    networks: NetworkTables


def read(model: Model) -> ModelTables:
    """Check and prepare a model. Call it through `Model.prepared`."""
    raster = model.prepared(tables.read)
    return ModelTables(raster, network_families.as_tables(network_families.read(model)))


def read_for_version_1(model: Model) -> ModelTables:
    """Do as `read`, but ignore any networks."""
    return ModelTables(model.prepared(tables.read), network_families.as_tables([]))
