"""Times search and training against faiss, and decoding against WebP, on one thread."""

from collections.abc import Iterator
from functools import partial

import faiss
import numpy as np
from common import best_times, load, parser, pictures, print_table, save
from PIL import Image
from threadpoolctl import threadpool_limits

import vqcore
from vqcore import Array, toolkit

SIZE = 256
# faiss's k-means subsamples its input above this many vectors, for 256 centroids.
COUNT = 65536


def distortion(vectors: Array, codebook: Array) -> float:
    """Return the mean squared error per dimension."""
    return float(toolkit.nearest_with_errors(vectors, codebook)[1].mean()) / vectors.shape[1]


def faiss_kmeans(vectors: Array) -> Array:
    kmeans = faiss.Kmeans(vectors.shape[1], SIZE, niter=25, seed=0)
    kmeans.train(vectors)
    return kmeans.centroids


def search_row(vectors: Array) -> list[str]:
    codebook = faiss_kmeans(vectors)
    index = faiss.IndexFlatL2(vectors.shape[1])
    index.add(codebook)
    exact = [np.square(codebook - v.astype(np.float64)).sum(axis=1).argmin() for v in vectors]
    wrong = int((toolkit.nearest(vectors, codebook) != exact).sum())
    jobs = [partial(toolkit.nearest, vectors, codebook), partial(index.search, vectors, 1)]
    ours, theirs = best_times(jobs, 9)
    return [f"{ours * 1e3:.1f}", f"{theirs * 1e3:.1f}", f"{theirs / ours:.1f}", str(wrong)]


def penalty_row(vectors: Array) -> list[str]:
    """Time the search with the penalties of `ecvq`, and random ones scaled by the mean error E."""
    codebook = vqcore.trainers()["lbg"].fit(vectors, SIZE)
    prices = vqcore.trainers()["ecvq"].fit_probabilities(vectors, codebook)
    assert prices is not None
    drawn = np.random.default_rng(0).uniform(-1, 1, SIZE)
    error = distortion(vectors, codebook) * vectors.shape[1]
    every = (prices.costs(), drawn * error / 4, drawn * error * 4)
    jobs = [partial(toolkit.nearest, vectors, codebook, penalties=each) for each in (None, *every)]
    plain, *times = best_times(jobs, 25)
    distances = np.array([np.square(codebook - v.astype(np.float64)).sum(axis=1) for v in vectors])
    pairs = zip(jobs[1:], every, strict=True)
    wrong = sum(int((job() != (distances + costs).argmin(axis=1)).sum()) for job, costs in pairs)
    return [f"{plain * 1e3:.1f}", *(f"{time / plain - 1:+.0%}" for time in times), str(wrong)]


def training_row(vectors: Array) -> list[str]:
    jobs = [partial(vqcore.trainers()["lbg"].fit, vectors, SIZE), partial(faiss_kmeans, vectors)]
    errors = [f"{distortion(vectors, job()):.2f}" for job in jobs]
    ours, theirs = best_times(jobs, 3)
    return [*errors, f"{ours * 1e3:.0f}", f"{theirs * 1e3:.0f}", f"{ours / theirs:.2f}"]


def decoding_rows(images: list[Image.Image]) -> Iterator[list[str]]:
    for codec in ("vq", "mrvq"):
        for quality in (25, 50, 75):
            files = [save(image, "VQI", codec=codec, quality=quality) for image in images]
            webps = [save(image, "WEBP", quality=quality) for image in images]
            pairs = zip(files, webps, strict=True)
            times = [best_times([partial(load, data) for data in pair]) for pair in pairs]
            yield [codec, str(quality), *(f"{time * 1e3:.1f}" for time in np.mean(times, axis=0))]


def main() -> None:
    images = list(pictures(parser(__doc__).parse_args().images / "kodak", "L").values())
    rng = np.random.default_rng(0)
    samples = toolkit.sample_blocks(map(np.asarray, images), (4, 8), COUNT, rng)
    sets = {side**2: rng.permutation(blocks).astype(np.float32) for side, blocks in samples.items()}
    faiss.omp_set_num_threads(1)
    with threadpool_limits(1):
        print_table(
            ["Dimensions", "`nearest`, ms", "faiss, ms", "Times as fast", "Wrong answers"],
            ([dims, *search_row(vectors)] for dims, vectors in sets.items()),
        )
        print_table(
            ["Dimensions", "Plain, ms", "`ecvq`'s costs", "±E / 4", "±4 E", "Wrong answers"],
            ([dims, *penalty_row(vectors)] for dims, vectors in sets.items()),
        )
        print_table(
            ["Dimensions", "`lbg`, MSE", "faiss, MSE", "`lbg`, ms", "faiss, ms", "Share of time"],
            ([dims, *training_row(vectors)] for dims, vectors in sets.items()),
        )
        print_table(["Codec", "Quality", "Decoding, ms", "WebP, ms"], decoding_rows(images))


if __name__ == "__main__":
    main()
