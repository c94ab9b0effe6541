"""Float volumes against SZ3 and pcodec, and the time that Zarr's small chunks take.

OPENBLAS_NUM_THREADS=1 python benchmarks/floats.py --images DIR [bounded] [exact] [zarr]
"""

import io
import statistics
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from common import best_times, parser, print_table

import vqcore

BOUNDS = (0.01, 0.001, 0.0001)
"""As shares of a volume's range."""
SMALL_CHUNK = (16, 16, 16)
Volumes = dict[str, vqcore.Array]


def volumes(folder: Path) -> Volumes:
    """The arrays of `stacks/`, by name."""
    found = {path.stem: np.load(path)["pixels"] for path in sorted(folder.glob("*.npz"))}
    if not found:
        raise SystemExit(f"{folder} has no .npz files: see docs/benchmarks.md")
    return found


def sz3_size(volume: vqcore.Array, bound: float) -> int:
    """The bytes of one HDF5 chunk. SZ3 does not keep NaN, so it gets the mean in its place."""
    import h5py
    import hdf5plugin

    filled = np.where(np.isnan(volume), np.nanmean(volume), volume)
    with h5py.File(io.BytesIO(), "w") as file:
        how = hdf5plugin.SZ3(absolute=bound)
        return file.create_dataset(
            "a", data=filled, chunks=volume.shape, **how
        ).id.get_storage_size()


def checked_size(volume: vqcore.Array, bound: float | None) -> int:
    """The bytes of our file, once it has been found to keep its promise."""
    data = vqcore.encode(volume, stack=True, max_error=bound)
    back = vqcore.decode(data)
    if bound is None:
        assert back.tobytes() == volume.tobytes()
    else:
        assert np.allclose(back.astype(float), volume, rtol=0, atol=bound, equal_nan=True)
    return len(data)


def bounded(floats: Volumes) -> Iterator[list[str]]:
    """Our bytes at each bound, and their share of SZ3's."""
    ratios = []
    for name, volume in floats.items():
        row, span = [f"`{name}`"], float(np.nanmax(volume) - np.nanmin(volume))
        for share in BOUNDS:
            size = checked_size(volume, share * span)
            ratios.append(size / sz3_size(volume, share * span))
            row.append(f"{size:,} ({ratios[-1]:.3f})")
        yield row
    yield ["Geometric mean of all", f"{statistics.geometric_mean(ratios):.3f}", "", ""]


def exact(floats: Volumes) -> Iterator[list[str]]:
    """The bytes of exact files, and of pcodec's at its default level."""
    from pcodec import ChunkConfig, standalone

    def row(name: str, ours: int, theirs: int) -> list[str]:
        return [name, f"{ours:,}", f"{theirs:,}", f"{ours / theirs:.3f}"]

    sizes = []
    for name, volume in floats.items():
        theirs = standalone.simple_compress(volume.ravel(), ChunkConfig())
        sizes.append((checked_size(volume, None), len(theirs)))
        yield row(f"`{name}`", *sizes[-1])
    yield row("Together", *map(sum, zip(*sizes, strict=True)))


def zarr_row(name: str, volume: vqcore.Array, max_error: float) -> list[str]:
    """The processor time to write and to read a volume in memory, whole and in small chunks."""
    import zarr

    from vqcore.zarr_codec import VqiCodec

    volume = volume[tuple(slice(side - side % 16) for side in volume.shape)]
    serializer = VqiCodec(max_error=max_error)
    create = partial(zarr.create_array, shape=volume.shape, dtype=volume.dtype, compressors=None)
    arrays = [create({}, chunks=c, serializer=serializer) for c in (volume.shape, SMALL_CHUNK)]
    writing = best_times([partial(array.__setitem__, ..., volume) for array in arrays])
    reading = best_times([partial(array.__getitem__, ...) for array in arrays])
    cells = [f"{small:.2f} s ({small / whole:.1f}×)" for whole, small in (writing, reading)]
    whole, small = (array.nbytes_stored() for array in arrays)
    return [f"`{name}`, {volume.dtype}", f"{max_error:g}", *cells, f"{small / whole:.2f}×"]


def main() -> None:
    """Print a table for each part that is asked for."""
    arguments = parser(__doc__)
    arguments.add_argument("parts", nargs="*", default=["bounded", "exact", "zarr"])
    given = arguments.parse_args()
    found = volumes(given.images / "stacks")
    floats = {name: volume for name, volume in found.items() if volume.dtype.kind == "f"}
    if "bounded" in given.parts:
        print_table(["Bytes (÷ SZ3)", *(f"{share:.2%}" for share in BOUNDS)], bounded(floats))
    if "exact" in given.parts:
        print_table(["Exact", "Bytes", "pcodec", "Ratio"], exact(floats))
    if "zarr" in given.parts:
        cases = [("cells-time-lapse", 0), ("cell-labels", 0), ("vorticity", 0), ("vorticity", 4e-7)]
        cases.append(("sea-temperature", 0.01))
        rows = (zarr_row(name, found[name], bound) for name, bound in cases)
        print_table(["Chunks of 16³ (÷ whole)", "`max_error`", "Write", "Read", "Bytes"], rows)


if __name__ == "__main__":
    main()
