"""Two perceptual distances on the features of VGG-16, for benchmarks only. Lower is better.

DISTS is from Ding, Ma, Wang and Simoncelli, "Image Quality Assessment: Unifying Structure and
Texture Similarity". LPIPS is from Zhang, Isola, Efros, Shechtman and Wang, "The Unreasonable
Effectiveness of Deep Features as a Perceptual Metric". Their packages are installed only for their
weights, since their own code needs torchvision.
"""

import functools
from collections.abc import Callable
from importlib import metadata
from typing import Any

import numpy as np
import torch
from huggingface_hub import hf_hub_download
from PIL import Image
from safetensors.torch import load_file
from torch.nn import functional

Tensor = Any
Distance = Callable[[Image.Image], float]

# The indices of the convolutions in each of VGG-16's five stages.
_STAGES = ((0, 2), (5, 7), (10, 12, 14), (17, 19, 21), (24, 26, 28))
_IMAGENET_MEAN, _IMAGENET_DEVIATION = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)
_DISTS_CONSTANT = 1e-6


@functools.cache
def _vgg() -> dict[str, Tensor]:
    weights = load_file(hf_hub_download("timm/vgg16.tv_in1k", "model.safetensors"))
    return {name: each for name, each in weights.items() if name.startswith("features.")}


@functools.cache
def _weights(package: str, path: str) -> dict[str, Tensor]:
    return torch.load(metadata.distribution(package).locate_file(path), "cpu")


@torch.no_grad()
def _features(image: Image.Image, pool: Callable[[Tensor], Tensor]) -> list[Tensor]:
    """Return the image itself and the output of each stage, as (channels, positions)."""
    pixels = torch.from_numpy(np.array(image.convert("RGB"))) / 255
    normalised = (pixels - torch.tensor(_IMAGENET_MEAN)) / torch.tensor(_IMAGENET_DEVIATION)
    maps, outputs = normalised.permute(2, 0, 1)[None], [pixels.permute(2, 0, 1).flatten(1)]
    for number, stage in enumerate(_STAGES):
        maps = pool(maps) if number else maps
        for layer in stage:
            weight, bias = (_vgg()[f"features.{layer}.{part}"] for part in ("weight", "bias"))
            maps = functional.conv2d(maps, weight, bias, padding=1).relu_()
        outputs.append(maps[0].flatten(1))
    return outputs


def _l2_pool(maps: Tensor) -> Tensor:
    taps, channels = torch.tensor([0.25, 0.5, 0.25]), maps.shape[1]
    window = torch.outer(taps, taps).expand(channels, 1, 3, 3)
    return (functional.conv2d(maps**2, window, None, 2, 1, groups=channels) + 1e-12).sqrt()


def _similarities(first: Tensor, second: Tensor) -> Tensor:
    """Return how alike the means, and the deviations from them, are in each channel."""
    means = first.mean(1), second.mean(1)
    first, second = first - means[0][:, None], second - means[1][:, None]
    products = torch.stack([means[0] * means[1], (first * second).mean(1)])
    powers = torch.stack([means[0] ** 2 + means[1] ** 2, (first**2 + second**2).mean(1)])
    return (2 * products + _DISTS_CONSTANT) / (powers + _DISTS_CONSTANT)


def dists_from(original: Image.Image) -> Distance:
    """Return the function that gives an image's DISTS from `original`."""
    reference, learned = (
        _features(original, _l2_pool),
        _weights("DISTS-pytorch", "DISTS_pytorch/weights.pt"),
    )
    weights = torch.stack([learned[name].detach().flatten() for name in ("alpha", "beta")])

    def distance(image: Image.Image) -> float:
        stages = map(_similarities, reference, _features(image, _l2_pool))
        return 1 - float((weights * torch.cat(list(stages), 1)).sum() / weights.sum())

    return distance


def _unit_features(image: Image.Image) -> list[Tensor]:
    stages = _features(image, functools.partial(functional.max_pool2d, kernel_size=2))[1:]
    return [each / (each.norm(dim=0) + 1e-10) for each in stages]


def lpips_from(original: Image.Image) -> Distance:
    """Return the function that gives an image's LPIPS from `original`."""
    reference, learned = _unit_features(original), _weights("lpips", "lpips/weights/v0.1/vgg.pth")
    weights = [learned[f"lin{stage}.model.1.weight"].flatten() for stage in range(len(_STAGES))]

    def distance(image: Image.Image) -> float:
        stages = zip(weights, reference, _unit_features(image), strict=True)
        return sum(float(weight @ ((a - b) ** 2).mean(1)) for weight, a, b in stages)

    return distance
