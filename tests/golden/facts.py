"""What a golden file holds, in the form of the JSON beside it.

As a script, it prints that of each file named, for a process with other settings of numba.
"""

import hashlib
import json
import sys

import vqcore


def facts_of(path, max_threads=1):
    own = path.with_name(f"{path.name.partition('.')[0]}.vqm")
    model = own if path.stem.endswith(".own-model") else None
    decoder = vqcore.Decoder.open(path, model=model, max_threads=max_threads)
    header = decoder.header
    names = ("width", "height", "mode", "codec", "entropy", "model_id", "durations")
    facts = {name: getattr(header, name) for name in names}
    facts["info"] = dict(sorted(header.info.items()))
    if header.original:
        # What lasts is the original's bytes. Its pixels are libjpeg's.
        facts["sha256"] = [hashlib.sha256(decoder.unpack()).hexdigest()]
    else:
        facts["sha256"] = [digest(decoder.pixels(frame)) for frame in range(header.frame_count)]
    if preview := decoder.preview():
        facts["preview"] = [*header.preview_size, digest(preview.pixels())]
    return json.loads(json.dumps(facts, default=bytes.hex))


def digest(pixels):
    """Of the samples row by row, each with its lowest byte first."""
    pixels = pixels.view(f"u{pixels.itemsize}") if pixels.dtype.kind == "f" else pixels
    return hashlib.sha256(pixels.astype(f"<u{pixels.itemsize}").tobytes()).hexdigest()


if __name__ == "__main__":
    from pathlib import Path

    print(json.dumps([facts_of(Path(name)) for name in sys.argv[1:]]))
