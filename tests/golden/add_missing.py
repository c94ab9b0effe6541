"""Adds the golden files and models that tests/stored lacks. It rewrites none that is there.

    python tests/golden/add_missing.py [CODEC OR ENTROPY CODER...]

Files of a released format stay for good. A new bitstream version gets new names in `recipes.py`.
"""

import hashlib
import json
import sys
from pathlib import Path

import numpy as np
import recipes
from facts import digest, facts_of
from PIL import Image

import vq_avd
import vqcore
from vqcore.format import originals
from vqcore.testing.codecs import _digest

STORED = Path(__file__).parent.parent / "stored"
GOLDEN = STORED / "golden"


def add(path, data):
    with path.open("xb") as file:
        file.write(data)
    print(f"{path.relative_to(STORED)}: {len(data)} bytes", flush=True)


def add_file(path, picture, options):
    record = path.with_suffix(".json")
    if path.exists() and record.exists():
        return
    if path.exists() or record.exists():
        sys.exit(f"{path.stem} has only one of its .vqi and .json: restore the other")
    options = {name: value() if callable(value) else value for name, value in options.items()}
    add(path, recipes.coded(picture, options))
    facts = facts_of(path)
    if isinstance(picture, bytes):
        assert facts["sha256"] == [hashlib.sha256(picture).hexdigest()], path
    elif bound := options.get("max_error"):
        decoded = vqcore.decode(path).astype(float)
        assert np.allclose(decoded, picture, rtol=0, atol=bound, equal_nan=True), path
    elif vqcore.codecs()[options["codec"]].exact:
        frames = picture if options.get("stack") else [picture, *options.get("append_images", ())]
        assert facts["sha256"] == [digest(np.asarray(frame)) for frame in frames], path
    lines = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in facts.items())
    add(record, ("{\n" + ",\n".join(lines) + "\n}\n").encode())


def add_large_jpegs(codec):
    """These would take too long with the JIT off, so they join the conformance suite's files."""
    for data in recipes.large_jpegs():
        name = f"{codec.name}.v{codec.version}.{originals.digest_of(data).hex()}.1.vqi"
        add(STORED / name, vqcore.pack(data, effort=1))


def add_counted_files(codec):
    """The suite would store files of the shipped model, which writes version 1."""
    options = {"model": recipes.counted_model(), "embed_model": True}
    for mode in ("L", "RGB"):
        data = vqcore.encode(recipes.face(mode, 45, 61), **options)
        add(STORED / f"{codec.name}.v{codec.version}.{_digest(vqcore.decode(data))}.vqi", data)


def add_restorer():
    """Its model serves JPEG files, and so no `.vqi` file uses it."""
    model, source, result = (GOLDEN / f"restorer.{end}" for end in ("vqm", "jpg", "png"))
    if not model.exists():
        add(model, recipes.restorer().to_bytes())
    if not source.exists():
        add(source, recipes.saved(Image.fromarray(recipes.face("RGB")), "JPEG", quality=30))
    if not result.exists():
        add(result, recipes.saved(vq_avd.restore(source, model=model), "PNG"))


def main(names):
    GOLDEN.mkdir(parents=True, exist_ok=True)
    plugins = {**vqcore.codecs(), **vqcore.entropy_coders()}
    files = recipes.files(GOLDEN)
    for name in names or plugins:
        plugin, model = plugins[name], GOLDEN / f"{name}.vqm"
        # The files of the conformance suite.
        is_new = not any(STORED.glob(f"{name}.v{plugin.version}.*"))
        if is_new and name == "vq":
            add_counted_files(plugin)
        elif is_new or isinstance(plugin, vqcore.EntropyCoder):
            vqcore.testing.store_files(plugin, STORED)
            if name == "jpeg":
                add_large_jpegs(plugin)
        if getattr(plugin, "models", None) and not model.exists():
            add(model, recipes.model(name).to_bytes())
        for case, (picture, options) in files.items():
            if options["codec"] == name:
                add_file(GOLDEN / f"{case}.vqi", picture, options)
    if not names or "avd" in names:
        add_restorer()


if __name__ == "__main__":
    main(sys.argv[1:])
