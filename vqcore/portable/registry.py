"""Writes `registry.c`, which tells the container's reader about a build's codecs and models."""

import json
from collections.abc import Iterator, Sequence

import numpy as np

from ..format.modes import MODES
from ..toolkit._compile.standalone import Export
from .contents import EXAMPLE_LAYER, LinkedCodec, ModelTables


def exports_of(codecs: Sequence[LinkedCodec]) -> dict[str, Export]:
    """Return the kernels to compile, under the names by which the registry refers to them."""
    payload, out = np.frombuffer(b"", np.uint8), np.zeros((1, 1, 1), np.uint8)
    exports = {}
    for number, (_, decoder, _, tables, scratch) in enumerate(codecs):
        arguments = EXAMPLE_LAYER, payload, payload.reshape(0, 1, 1), tables, scratch, out
        exports[f"vqi_decode_{number}"] = Export(decoder.decode, arguments)
        if scratch:
            exports[f"vqi_scratch_{number}"] = Export(decoder.scratch_shapes, (EXAMPLE_LAYER,))
    return exports


def source(codecs: Sequence[LinkedCodec], embeds_tables: bool) -> str:
    """Return the C source. If it embeds the tables, each must be in a file `ID.bin` beside it."""
    models = [(number, model) for number, each in enumerate(codecs) for model in each.models]
    lines = ['#include "internal.h"']
    for number, each in enumerate(codecs):
        errors = ", ".join(json.dumps(error) for error in (*each.decoder.errors, ""))
        lines.append(f"kernel vqi_decode_{number}, vqi_scratch_{number};")
        lines.append(f"static const char *const errors_{number}[] = {{{errors}}};")
    for _, model in models:
        lines += _model_data(model, embeds_tables)
    lines += ["const codec vqi_codecs[] = {", *map(_codec_entry, range(len(codecs)), codecs), "};"]
    lines.append("const model vqi_models[] = {")
    for number, (name, _, index) in models:
        tables = f"tables_{name}" if embeds_tables else "NULL"
        lines.append(f'{{"{name}", {number}, {tables}, {len(index)}, index_{name}}},')
    lines.append('{"", 0, NULL, 0, NULL}};')  # C has no empty arrays.
    lines.append(
        f"const uint32_t vqi_codec_count = {len(codecs)}, vqi_model_count = {len(models)};"
    )
    return "\n".join(lines) + "\n"


def _model_data(model: ModelTables, embeds_tables: bool) -> Iterator[str]:
    numbers = ", ".join(str(number) for entry in model.arrays for number in entry)
    yield f"static const int64_t index_{model.id}[] = {{{numbers or 0}}};"
    if embeds_tables:
        yield f"static alignas(64) const uint8_t tables_{model.id}[] = {{"
        yield f'#embed "{model.id}.bin"'
        yield "};"


def _codec_entry(number: int, linked: LinkedCodec) -> str:
    codec, decoder, _, _, scratch = linked
    modes = sum(1 << MODES.index(mode) for mode in codec.modes)
    arrays = ", ".join(f"{{{each.itemsize}, {each.ndim}}}" for each in scratch)
    fields = (
        *(f'"{codec.name}"', decoder.first_version, codec.version, codec.block, modes),
        *(int(decoder.tables is not None), f"vqi_decode_{number}"),
        f"vqi_scratch_{number}" if scratch else "NULL",
        *(f"errors_{number}", len(decoder.errors), len(scratch), f"{{{arrays}}}"),
    )
    return f"{{{', '.join(map(str, fields))}}},"
