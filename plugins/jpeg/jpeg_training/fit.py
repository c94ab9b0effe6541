"""Trains a network on samples."""

import itertools
import logging
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from .networks import SlotNetwork
from .samples import SampleSet

_SLOTS_PER_BATCH = 32
_RATE = 4e-3
_DELTA_RATE = 1e-3
_DELTA_DECAY = 0.1
_WARM_UP = 0.02
_REPORTS = 20
_log = logging.getLogger(__name__)


def _batches(
    samples: SampleSet, rng: np.random.Generator
) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """Yield batches of slots, a chunk of samples for each slot, and importance weights.

    Rare slots are oversampled. The weights correct for that, so that the loss estimates the cost of
    a real file.
    """
    shares = samples.counts / samples.counts.sum()
    probabilities = shares**0.7 / (shares**0.7).sum()
    bounds, chunks = probabilities.cumsum()[:-1], [itertools.cycle(each) for each in samples.chunks]
    batch = np.empty((_SLOTS_PER_BATCH, *samples.chunks[0].shape[1:]), np.float32)
    while True:
        # Stratified sampling gives every batch a similar mix of slots.
        points = (np.arange(_SLOTS_PER_BATCH) + rng.random(_SLOTS_PER_BATCH)) / _SLOTS_PER_BATCH
        slots = np.searchsorted(bounds, points)
        for place, slot in enumerate(slots):
            batch[place] = next(chunks[slot])
        weights = torch.tensor((shares / probabilities)[slots]).float()
        yield torch.tensor(slots), torch.from_numpy(batch), weights


def _optimizer(network: SlotNetwork) -> torch.optim.Optimizer:
    others = [each for each in network.parameters() if each is not network.slot_deltas]
    slot_deltas = {
        "params": [network.slot_deltas],
        "lr": _DELTA_RATE,
        "weight_decay": _DELTA_DECAY,
    }
    groups = [{"params": others, "lr": _RATE, "weight_decay": 0.005}, slot_deltas]
    return torch.optim.AdamW(groups, betas=(0.9, 0.995), fused=True)


def fit(
    network_class: type[SlotNetwork], samples: SampleSet, steps: int, rng: np.random.Generator
) -> SlotNetwork:
    """Create a network of the given class, train it on the samples, and return it."""
    torch.manual_seed(int(rng.integers(1 << 32)))
    network, batches, costs = network_class(samples), _batches(samples, rng), []
    optimizer = _optimizer(network)
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimizer, lambda step: min((step + 1) / (_WARM_UP * steps), 1 - step / steps)
    )
    for step in range(1, steps + 1):
        slots, batch, weights = next(batches)
        cost = (network(slots, batch).mean(dim=1) * weights).mean()
        optimizer.zero_grad()
        cost.backward()
        optimizer.step()
        schedule.step()
        costs.append(cost.item())
        if step % max(steps // _REPORTS, 1) == 0:
            _log.info(
                "%s, step %d of %d: %.4f bits", network_class.__name__, step, steps, np.mean(costs)
            )
            costs.clear()
    return network
