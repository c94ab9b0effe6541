"""Valid animations and stacks, and the ways in which `fuzz_targets.py` damages their updates."""

import dataclasses
import runpy
from pathlib import Path

import numpy as np

import vqcore
from vqcore.format import container, wire
from vqcore.format.layers import Update
from vqcore.geometry import Rect
from vqcore.testing.cases import animation, mode_of_case

_RECIPES = Path(__file__).parents[1] / "golden" / "recipes_of_animations.py"


def golden_samples():
    recipes = runpy.run_path(str(_RECIPES))["files"]().values()
    return [vqcore.encode(picture, **options) for picture, options in recipes]


def predicted_samples():
    codec = vqcore.codecs()["lossless"]
    return golden_samples() + [
        vqcore.encode(animation(case, 13, 35), mode=mode_of_case(case), stack=True, effort=effort)
        for case in (*codec.modes, *codec.sample_types)
        for effort in (1, 9)
    ]


def motion_samples():
    path = Path(__file__).parents[2] / "plugins" / "fusion" / "tests" / "samples.py"
    samples = runpy.run_path(str(path))
    scenes = [samples["moving_scene"](*each) for each in (("L", 70, 67), ("RGB", 33, 50))]
    scenes.append(np.stack([samples["screen"]("L", 50, 60)[top : top + 40] for top in (0, 9)]))
    return [vqcore.encode(each, stack=True, codec="fusion", quality=30) for each in scenes]


def update_samples():
    lossy = [
        vqcore.encode(animation(mode, 13, 19), stack=True, codec="vq")
        for mode in ("L", "RGB", "LA")
    ]
    return [*golden_samples()[-3:], *lossy]


def _pick(rng, items):
    return items[rng.integers(len(items))]


def _with_layer(file, number, layer):
    frame = file.frames[number]
    frames = list(file.frames)
    frames[number] = frame._replace(layers=(layer, *frame.layers[1:]))
    return container.write(dataclasses.replace(file, frames=tuple(frames)))


def _some_update(file, rng):
    """Return the number of a frame whose first layer is an update with a payload, and the layer."""
    layers = [(number, frame.layers[0]) for number, frame in enumerate(file.frames)]
    return _pick(
        rng, [(number, layer) for number, layer in layers if layer.update and layer.payload]
    )


def damaged_payload(data, rng, mutate):
    file = container.read(data)
    number, layer = _some_update(file, rng)
    payload = mutate(layer.payload, rng)
    if rng.random() < 0.3 and layer.coding.codec == "lossless":
        # Any tools at all, with enough data that the decoder does not give up early.
        header = bytes([rng.integers(128, 256), *rng.choice([0, 0, 0, 1, 2, 9], 12)])
        payload = header + rng.bytes(_pick(rng, (0, 30, 3000)))
    return _with_layer(file, number, layer._replace(payload=payload))


def damaged_update(data, rng, mutate):
    file, kind = container.read(data), rng.random()
    number, layer = _some_update(file, rng)
    if kind < 0.4:
        area = Rect(
            *np.abs(np.add(layer.update.area, rng.choice([0, 0, 0, 1, -1, 40], 4))).tolist()
        )
        return _with_layer(file, number, layer._replace(update=Update(area, bool(rng.integers(2)))))
    if kind < 0.6:
        frames = tuple(_pick(rng, file.frames) for _ in file.frames)
        return container.write(dataclasses.replace(file, frames=frames))
    # An update's own fields are the few bytes before its payload.
    front, body = (
        data[: len(vqcore.MAGIC) + 1],
        wire.ByteReader(data, "sample", len(vqcore.MAGIC) + 1).blob(),
    )
    end = body.rindex(layer.payload)
    start = max(end - 20, 0) + rng.integers(16)
    body = body[:start] + mutate(body[start:end], rng) + body[end : -wire.CHECKSUM]
    return wire.with_checksum([front, wire.number(len(body) + wire.CHECKSUM), body])


def attempt(damage, mutate, check):
    """Return a target's function, which damages a sample and passes it to `check`."""
    return lambda samples, rng, _: check(damage(_pick(rng, samples), rng, mutate))


TARGETS = {
    "frames.lossless": (predicted_samples, damaged_payload),
    "frames.fusion": (motion_samples, damaged_payload),
    "frames.updates": (update_samples, damaged_update),
}
