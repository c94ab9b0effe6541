"""Measures `vq_avd.restore`: gain over Pillow, speed against ffmpeg's spp, and memory."""

import functools
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import common
import numpy as np
from PIL import Image

import vq_avd
import vqcore

KINDS = {"grey": ("L", 0), "4:2:0": ("RGB", 2), "4:4:4": ("RGB", 0), "CMYK": ("CMYK", 0)}
QUALITIES = (5, 10, 25, 50, 75, 90, 95, 100)
# The spp quantizer that suits each JPEG quality.
SPP = {10: 16, 25: 9, 75: 5}
FRAMES = 3
PEAK_MEMORY_SCRIPT = """
import re, sys, vq_avd
vq_avd.restore(sys.argv[1])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def jpeg(image: Image.Image, kind: str, quality: int) -> bytes:
    mode, subsampling = KINDS[kind]
    return common.save(image.convert(mode), "JPEG", quality=quality, subsampling=subsampling)


def gain(image: Image.Image, kind: str, quality: int) -> float:
    data, original = jpeg(image, kind, quality), np.asarray(image.convert(KINDS[kind][0]))
    restored, plain = vq_avd.restore(data, max_threads=1), common.load(data)
    return vqcore.psnr(original, np.asarray(restored)) - vqcore.psnr(original, np.asarray(plain))


def gains(images: Path, qualities: Sequence[int]) -> Iterator[list[str]]:
    for folder in ("kodak", "screens"):
        pictures = common.pictures(images / folder, "RGB").values()
        for kind in ("grey", "4:2:0"):
            found = [[gain(image, kind, quality) for image in pictures] for quality in qualities]
            yield [f"{folder}, {kind}", *(f"{np.mean(x):.2f} ({min(x):.2f})" for x in found)]


def spp_time(path: Path, quantizer: int) -> float:
    """Return the processor time for one frame as ffmpeg reports it, which excludes start-up."""
    threads = ["-threads", "1", "-filter_threads", "1"]
    work = ["-loop", "1", "-i", str(path), "-frames:v", str(FRAMES), "-vf", f"spp=6:{quantizer}"]
    command = ["ffmpeg", "-nostdin", "-benchmark", *threads, *work, "-f", "null", "-"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return sum(map(float, re.findall(r"[us]time=([\d.]+)s", log))) / FRAMES


def restore_time(data: bytes) -> float:
    job = functools.partial(vq_avd.restore, data, max_threads=1)
    return common.best_times([job], 1)[0]


def both_times(data: bytes, quantizer: int, path: Path) -> vqcore.Array:
    path.write_bytes(data)
    return np.min([(restore_time(data), spp_time(path, quantizer)) for _ in range(3)], axis=0)


def speeds(images: Sequence[Image.Image], path: Path) -> Iterator[list[object]]:
    for kind in ("grey", "4:2:0"):
        for quality, quantizer in SPP.items():
            times = [both_times(jpeg(image, kind, quality), quantizer, path) for image in images]
            ours, theirs = np.mean(times, axis=0) * 1000
            yield [kind, quality, f"{ours:.0f}", f"{theirs:.0f}", f"{ours / theirs:.2f}"]


def memory(image: Image.Image, path: Path) -> Iterator[list[object]]:
    for kind in ("4:2:0", "4:4:4", "CMYK"):
        large = Image.fromarray(np.tile(np.asarray(image), (8, 12, 1))[:4000, :6000])
        path.write_bytes(jpeg(large, kind, 90))
        del large
        peak = subprocess.check_output([sys.executable, "-c", PEAK_MEMORY_SCRIPT, str(path)])
        yield [kind, int(peak) * 1024 // 10**6]


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--only", choices=("gain", "speed", "memory"), help="One of the tables.")
    parser.add_argument("--qualities", type=int, nargs="+", default=QUALITIES)
    arguments = parser.parse_args()
    if arguments.only in (None, "speed") and not shutil.which("ffmpeg"):
        parser.error("the table of speeds needs ffmpeg")
    if arguments.only in (None, "gain"):
        heading = ["Mean (least) gain in dB at quality", *arguments.qualities]
        common.print_table(heading, gains(arguments.images, arguments.qualities))
    images = list(common.pictures(arguments.images / "kodak", "RGB").values())[::8]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "picture.jpg")
        if arguments.only in (None, "speed"):
            heading = ["768×512", "Quality", "restore, ms", "spp=6, ms", "Ratio"]
            common.print_table(heading, speeds(images, path))
        if arguments.only in (None, "memory"):
            heading = ["6000×4000", "Peak, MB"]
            common.print_table(heading, memory(images[0], path))


if __name__ == "__main__":
    main()
