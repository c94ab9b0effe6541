"""Measures `vqi view` on a folder of many links to one image, beside a folder of JPEGs."""

import argparse
import http.client
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from urllib.parse import urlsplit

from PIL import Image

import vqcore

REQUESTS = 30


def milliseconds(url: str, addresses: list[str]) -> float:
    """Return the median time to fetch one of these addresses."""
    parts, times = urlsplit(url), []
    connection = http.client.HTTPConnection(parts.netloc)
    for address in addresses:
        start = time.perf_counter()
        connection.request("GET", parts.path + address)
        response = connection.getresponse()
        body = response.read()
        times.append(time.perf_counter() - start)
        if response.status != 200:
            sys.exit(body.decode())
    return 1000 * statistics.median(times)


def measure(file: Path, count: int) -> list[float]:
    """Return the times to list a folder of `count` such files, for a thumbnail and a full view."""
    (folder := file.with_name(f"{file.name}s")).mkdir()
    names = [f"{number}{file.suffix}" for number in range(count)]
    for name in names:
        os.link(file, folder / name)
    command = [str(Path(sys.executable).with_name("vqi")), "view", str(folder), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            assert server.stdout is not None
            url = server.stdout.readline().decode().strip()
            views = [[f"{v}?path={n}" for n in names[:REQUESTS]] for v in ("thumbnail", "image")]
            return [milliseconds(url, addresses) for addresses in (["list"] * 5, *views)]
        finally:
            server.terminate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photo", type=Path, help="An RGB image.")
    parser.add_argument("--files", type=int, default=10_000)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, Image.open(arguments.photo) as photo:
        jpeg, coded, packed = (Path(name, each) for each in ("a.jpg", "a.vqi", "packed.vqi"))
        photo.save(jpeg, quality=90)
        vqcore.save(coded, photo)
        packed.write_bytes(vqcore.pack(jpeg))
        print("| Files | Listing, ms | A thumbnail, ms | A full view, ms |\n|---|---|---|---|")
        for label, file in (("`.vqi`", coded), ("Packed JPEG", packed), ("JPEG", jpeg)):
            times = (f"{each:.0f}" for each in measure(file, arguments.files))
            print(f"| {label} | {' | '.join(times)} |")


if __name__ == "__main__":
    main()
