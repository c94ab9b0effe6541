"""The floating-point networks that PyTorch trains, and their conversion to a model's arrays."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from vq_jpeg.coefficients import layout as L
from vqcore import Array

from . import samples as S
from .functions import student_cdf, to_fixed_point

_WHITENING_FLOOR = 0.03
_CHUNKS_FOR_STATISTICS = 16
# A gate multiplies a prediction that may be many times the scale, so it needs smaller updates.
_GATE_GAIN = 0.2
_MIN_PROBABILITY = 2.0**-22
_KNOTS = torch.arange(-5.0, 6)
_HEADS = L.KINDS * L.HEADS
_KIND_OF_SLOT = torch.arange(S.SLOTS) // L.POSITIONS
_HEAD_OF_SLOT = _KIND_OF_SLOT * L.HEADS + (torch.arange(S.SLOTS) % L.POSITIONS > 0)


def _random(*shape: int, gain: float = 1.0) -> nn.Parameter:
    return nn.Parameter(torch.randn(shape) * (gain / math.sqrt(shape[-2])))


def _statistics(samples: S.SampleSet, inputs: int) -> tuple[Tensor, Tensor]:
    """Return each slot's mean features, and for each kind a matrix that decorrelates them."""
    columns = slice(S.FEATURES, S.FEATURES + inputs)
    features = [chunks[:_CHUNKS_FOR_STATISTICS, columns] for chunks in samples.chunks]
    features = [np.hstack(list(each)) / L.FEATURE_ONE for each in features]
    covariances = np.array([np.cov(each, bias=True) for each in features])
    matrices = []
    for slots in np.split(np.arange(S.SLOTS), L.KINDS):
        covariance = np.average(covariances[slots], axis=0, weights=samples.counts[slots])
        variances, axes = np.linalg.eigh(covariance)
        matrices.append(axes / np.sqrt(variances + _WHITENING_FLOOR) @ axes.T)
    means = np.array([each.mean(axis=1) for each in features])
    return torch.tensor(means).float(), torch.tensor(np.array(matrices)).float()


class SlotNetwork(nn.Module):
    """The base class of both methods' networks, which implements the first layer for every slot.

    A slot's first layer is a shared matrix plus a delta of its own, so that rare slots benefit from
    common ones. The features are whitened, which speeds up training.
    """

    inputs: int
    units: int

    def __init__(self, samples: S.SampleSet) -> None:
        super().__init__()
        self.means, self.whitening = _statistics(samples, self.inputs)
        self.shared = _random(_HEADS, self.inputs, self.units, gain=0.7)
        self.slot_deltas = nn.Parameter(torch.zeros(S.SLOTS, self.inputs, self.units))
        self.first_biases = nn.Parameter(torch.full((S.SLOTS, 1, self.units), 0.3))

    def first_layer(self, slots: Tensor) -> tuple[Tensor, Tensor]:
        """Return the weights and biases of the given slots, with the whitening folded in."""
        weights = _pick(self.shared, _HEAD_OF_SLOT[slots]) + _pick(self.slot_deltas, slots)
        weights = _pick(self.whitening, _KIND_OF_SLOT[slots]) @ weights
        return weights, _pick(self.first_biases, slots) - self.means[slots, None] @ weights

    def first_sums(self, slots: Tensor, batch: Tensor) -> Tensor:
        """Apply the first layer to a batch of floats, which is (slots, columns, count)."""
        weights, biases = self.first_layer(slots)
        features = batch[:, S.FEATURES : S.FEATURES + self.inputs]
        return _layer(weights / L.FEATURE_ONE, biases, features)

    def arrays(self) -> dict[str, Array]:
        """Return the method's arrays as a model holds them."""
        with torch.no_grad():
            arrays = self.rounded()
        return {name: each.reshape(L.KINDS, -1, *each.shape[1:]) for name, each in arrays.items()}

    def rounded(self) -> dict[str, Array]:
        """Return the method's arrays, each with a first axis of slots or of heads."""
        raise NotImplementedError


class QuickNetwork(SlotNetwork):
    """Two linear sums. The first indexes a table, which is trained as piecewise linear."""

    inputs, units = L.QUICK_INPUTS, 2

    def __init__(self, samples: S.SampleSet) -> None:
        super().__init__(samples)
        self.knot_slopes = nn.Parameter(torch.zeros(_HEADS, len(_KNOTS), L.RESPONSES))
        self.offsets = nn.Parameter(torch.tensor([1.0, -2, 0, 0]).repeat(_HEADS, 1, 1))

    def _responses(self, heads: Tensor, sums: Tensor) -> tuple[Tensor, ...]:
        """Return the gate, the offset of the end-of-block logit, the scale and the dead zone."""
        ramps = (sums[:, None] - _KNOTS[:, None]).clamp(0, 1)
        responses = _layer(_pick(self.knot_slopes, heads), _pick(self.offsets, heads), ramps)
        gate, end, scale, dead_zone = responses.unbind(dim=1)
        return gate, end, scale + sums, dead_zone

    def forward(self, slots: Tensor, batch: Tensor) -> Tensor:
        """Return the bits of each sample."""
        sums, end_sums = self.first_sums(slots, batch).unbind(dim=1)
        gate, end, scale, dead_zone = self._responses(_HEAD_OF_SLOT[slots], sums)
        edges = _edges(batch, gate * batch[:, S.QUICK_PREDICTION], dead_zone)
        return _bits(batch, student_cdf(edges * _inverse(scale)), end + end_sums)

    def rounded(self) -> dict[str, Array]:
        """Return `linear` and `responses`."""
        weights, biases = self.first_layer(torch.arange(S.SLOTS))
        linear = torch.cat([weights, biases * L.FEATURE_ONE], dim=1).mT
        sums = torch.linspace(L.MIN_SCALE, L.MAX_SCALE, L.SCALES).expand(_HEADS, -1)
        responses = torch.stack(self._responses(torch.arange(_HEADS), sums), dim=2)
        return {
            "linear": to_fixed_point(linear, L.WEIGHT_BITS, np.int32),
            "responses": to_fixed_point(responses, L.OUTPUT_BITS, np.int16),
        }


class FullNetwork(SlotNetwork):
    """Two hidden layers, with outputs that weight the predictions and shape the distribution."""

    inputs, units = L.INPUTS, L.FIRST_UNITS

    def __init__(self, samples: S.SampleSet) -> None:
        super().__init__(samples)
        self.second = _random(_HEADS, L.FIRST_UNITS, L.SECOND_UNITS, gain=0.7)
        self.second_biases = nn.Parameter(torch.full((_HEADS, 1, L.SECOND_UNITS), 0.5))
        self.last = _random(_HEADS, L.SECOND_UNITS, L.OUTPUTS, gain=0.1)
        self.last_biases = nn.Parameter(torch.zeros(S.SLOTS, 1, L.OUTPUTS))
        self.trust = nn.Parameter(torch.zeros(S.SLOTS, 1, L.PREDICTIONS))
        self.gains, self.starts = torch.ones(L.OUTPUTS), torch.zeros(L.OUTPUTS)
        self.gains[: L.GATES] = _GATE_GAIN
        self.starts[:2], self.starts[L.EOB] = 1, -2

    def forward(self, slots: Tensor, batch: Tensor) -> Tensor:
        """Return the bits of each sample."""
        heads, hidden = _HEAD_OF_SLOT[slots], self.first_sums(slots, batch).relu_()
        hidden = _layer(_pick(self.second, heads), _pick(self.second_biases, heads), hidden).relu_()
        biases = _pick(self.last_biases, slots) * self.gains + self.starts
        outputs = _layer(_pick(self.last, heads) * self.gains, biases, hidden)
        gates, others = outputs.split([L.GATES, L.OUTPUTS - L.GATES], dim=1)
        end, scale, dead_zone, normal_scale, share = others.unbind(dim=1)
        predictions = batch[:, S.PREDICTIONS : S.AGREEMENTS]
        trust = _pick(self.trust, slots) * (_GATE_GAIN / L.FEATURE_ONE)
        trusted = trust @ (batch[:, S.AGREEMENTS :] * predictions)
        edges = _edges(
            batch, (gates * predictions[:, : L.GATES]).sum(dim=1) + trusted[:, 0], dead_zone
        )
        normal = torch.special.ndtr((edges * _inverse(scale + normal_scale)).clamp(-6, 6))
        below = torch.lerp(student_cdf(edges * _inverse(scale)), normal, share.sigmoid())
        return _bits(batch, below, end)

    def rounded(self) -> dict[str, Array]:
        """Return the weights and biases of the three layers, and `trust`."""
        first, first_biases = self.first_layer(torch.arange(S.SLOTS))
        sum_bits = L.FEATURE_BITS + L.WEIGHT_BITS
        last_biases = (self.last_biases * self.gains + self.starts)[:, 0]
        return {
            "first": to_fixed_point(first, L.WEIGHT_BITS, np.int16),
            "first_biases": to_fixed_point(first_biases[:, 0], sum_bits, np.int32),
            "second": to_fixed_point(self.second.data, L.WEIGHT_BITS, np.int16),
            "second_biases": to_fixed_point(self.second_biases.data[:, 0], sum_bits, np.int32),
            "last": to_fixed_point(self.last * self.gains, L.HEAD_BITS, np.int16),
            "last_biases": to_fixed_point(last_biases, L.FEATURE_BITS + L.HEAD_BITS, np.int32),
            "trust": to_fixed_point(self.trust[:, 0] * _GATE_GAIN, L.OUTPUT_BITS, np.int16),
        }


def _pick(tensor: Tensor, indices: Tensor) -> Tensor:
    """Index the first axis. The backward pass is faster than that of `tensor[indices]`."""
    return tensor.index_select(0, indices)


def _layer(weights: Tensor, biases: Tensor, inputs: Tensor) -> Tensor:
    """Apply weights (slots, inputs, outputs) to inputs (slots, inputs, count).

    The samples are on the last axis so that each output is contiguous, which is faster.
    """
    return biases.mT.baddbmm(weights.mT, inputs)


def _edges(batch: Tensor, mean: Tensor, dead_zone: Tensor) -> Tensor:
    """Return the two boundaries of each sample's level, relative to a mean that is given in Q4."""
    level, mean = batch[:, S.LEVEL], mean / (1 << L.PREDICTION_BITS)
    dead_zone = (dead_zone / 4).clamp(L.MIN_DEAD_ZONE, L.MAX_DEAD_ZONE)
    edges = torch.stack([level - 0.5, level + 0.5])
    edges = edges + edges.sign() * (dead_zone * (batch[:, S.POSITION] > 0)) - mean
    # The lower tail keeps more of a float's precision than the upper one.
    return edges * torch.where(level > mean, -1.0, 1.0)


def _bits(batch: Tensor, below: Tensor, end_logit: Tensor) -> Tensor:
    """Return the bits of each sample's flag and level, given the CDF at the level's boundaries."""
    (low, high), ends = below.unbind(), batch[:, S.ENDS]
    level_cost = -((high - low).abs() + _MIN_PROBABILITY).log()
    flag_cost = nn.functional.softplus(end_logit * (1 - 2 * ends))
    return (level_cost * (1 - ends) + flag_cost * batch[:, S.HAS_FLAG]) / math.log(2)


def _inverse(scale: Tensor) -> Tensor:
    return (scale.clamp(L.MIN_SCALE, L.MAX_SCALE) * -math.log(2)).exp()
