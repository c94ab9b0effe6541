"""Designs the codebook in `vq_fusion/texture_codebook.py`, and prints its rows.

Each region of each training crop gives one vector: the autocorrelation of the error that coding
leaves there. The trainer `lbg` clusters these, and each centroid becomes the filter that gives
white noise that autocorrelation. The errors depend on the encoder's tuning, so a run gives rows
that are close to the frozen ones, but not equal.
"""

import argparse
from pathlib import Path

import numpy as np

import vqcore
from vq_fusion import layout as L
from vq_fusion.encode import residual_moments, texture_analysis
from vq_fusion.encode.tuning import EFFORTS
from vq_fusion.texture_codebook import LAGS, REACH, TAP_BITS
from vq_fusion.train.examples import ExampleSampler
from vqcore import Array

PIXELS = 16_000_000
STEPS = {30: 12.5, 60: 6.5, 80: 4.1}  # the step in grey levels, by quality
FFT_SIDE = 32


def spectra_and_weights(luma: Array, quality: int) -> tuple[Array, Array]:
    """Return each region's autocorrelation, and how much texture the encoder would give it."""
    height, width = (side - side % L.REGION for side in luma.shape)
    luma = luma[:height, :width]
    decoded = vqcore.decode(
        vqcore.encode(luma, codec="fusion", quality=quality, texture=0, effort=3)
    )
    source, result = ((each.astype(np.int16) - 128) << L.PIXEL_BITS for each in (luma, decoded))
    moments = residual_moments.measure(source, result, round(STEPS[quality] * 2**L.STEP_BITS))
    amplitudes = texture_analysis.amplitudes_of(moments, STEPS[quality])
    weights = amplitudes.reshape(height // L.REGION, 2, -1, 2).mean(axis=(1, 3))
    spectra = texture_analysis.spectra_of(moments, amplitudes)
    return spectra.reshape(-1, len(LAGS)), weights.ravel()


def taps_for(autocorrelation: Array) -> list[int]:
    """Return the symmetric filter of unit energy whose power spectrum is nearest to this one."""
    grid = np.zeros((FFT_SIDE, FFT_SIDE))
    grid[0, 0] = 1
    for (down, across), value in zip(LAGS, autocorrelation, strict=True):
        grid[down, across] = grid[-down, -across] = value
    whole = np.fft.ifft2(np.sqrt(np.fft.fft2(grid).real.clip(0))).real
    window = np.roll(whole, (REACH, REACH), (0, 1))[: 2 * REACH + 1, : 2 * REACH + 1].ravel()
    return np.rint(window[len(LAGS) :] / np.linalg.norm(window) * 2**TAP_BITS).astype(int).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", type=Path, help="The folder of training images.")
    rng = np.random.default_rng(0)
    sampler = ExampleSampler(vqcore.Pictures([parser.parse_args().images]), True, rng)
    (examples,) = sampler.batches(1, PIXELS, EFFORTS[3])
    lumas = (np.ascontiguousarray(x.pixels[..., x.pixels.shape[2] // 2]) for x in examples)
    samples = [spectra_and_weights(luma, rng.choice([*STEPS])) for luma in lumas]
    spectra, weights = map(np.concatenate, zip(*samples, strict=True))
    size = 1 << L.TEXTURE_CODEWORD_BITS
    codebook = vqcore.trainers()["lbg"].fit(spectra, size, weights=weights, seed=0)
    # A tile starts with codeword 0, so the most used one comes first.
    uses = np.bincount(vqcore.toolkit.nearest(spectra, codebook), weights, size)
    for autocorrelation in codebook[np.argsort(-uses)]:
        print(f"    {tuple(taps_for(autocorrelation))},")


if __name__ == "__main__":
    main()
