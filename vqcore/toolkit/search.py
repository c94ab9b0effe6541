"""Exact nearest-codeword search.

Codewords are sorted by their projection on the codebook's first principal axis, and compared with a
vector in float32, one group of codewords at a time. The search moves outward from the vector's own
projection, and stops when the distance along the axis alone rules out the remaining groups. Where
two distances differ by no more than the rounding error, they are compared again in float64.

A codeword's *relative penalty* is its penalty minus the smallest penalty. It is added to the
distance and is never negative, so the distance along the axis is still a lower bound.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import OptionError
from ..threads import map_threads
from . import simd
from ._compile.kernel import kernel

_GROUP = 16
_ALL_LANES = (1 << _GROUP) - 1
_DIMS_PER_STEP = 8
_POWER_ITERATIONS = 6
_VECTORS_PER_TASK = 1 << 15
_BATCH = 256
_EPSILON = float(np.finfo(np.float32).eps)
_TINY = 1e-36  # Squares below this are lost to underflow.


class _SortedCodebook(NamedTuple):
    """A codebook, sorted along its principal axis and laid out in groups of `_GROUP` codewords."""

    groups: Array
    """float32 (groups, dims, _GROUP), with dims padded to a multiple of `_DIMS_PER_STEP`."""
    relative_penalties: Array
    """float32 (groups * _GROUP)."""
    ids: Array
    """(groups * _GROUP): each lane's index in the codebook."""
    first: Array
    """float64: the smallest projection in each group, followed by `_GROUP` infinities."""
    last: Array
    """The same for the largest projection in each group."""
    axis: Array
    """float64 (dims), of unit length."""
    codebook: Array
    """float64 (size, dims), in its original order."""
    costs: Array
    """float64 (size): the penalties as the caller gave them."""


class _BatchState(NamedTuple):
    """The search state of each vector in a batch.

    All vectors advance by one group in each round. The processor can then overlap the work on
    different vectors, and has no data-dependent branch to predict.
    """

    projection: Array  # the vector's position on the axis
    start_group: Array  # the group at that position
    best: Array  # the smallest squared distance so far
    runner_up: Array  # the smallest squared distance in any other group
    group: Array  # the group in which `best` was found
    active: Array  # the vectors that take part in the next round
    distances: Array  # (_GROUP): the distances to the codewords of `group`


def _new_batch_state() -> _BatchState:
    kinds = (np.float64, np.int64, np.float32, np.float32, np.int64, np.uint64)
    columns = [np.empty(_BATCH + 1, kind) for kind in kinds]
    return _BatchState._make([*columns, simd.aligned(np.empty((_BATCH + 1, _GROUP), np.float32))])


def nearest(
    vectors: Any, codebook: Any, max_threads: int | None = 1, *, penalties: Any = None
) -> Array:
    """Return the int32 index of the codeword nearest to each vector. Ties go to the lowest index.

    Both are (count, dims). uint8, int16 and float32 are searched exactly; other types are
    rounded to float32 first. `max_threads=None` uses all cores.

    `penalties` gives a cost for each codeword. The search then minimises squared distance + cost.
    Costs are float64 of any sign and size. A cost of infinity rules its codeword out.
    """
    return _find(np.asarray(vectors), np.asarray(codebook), penalties, max_threads)[0]


def nearest_with_errors(
    vectors: Any, codebook: Any, max_threads: int | None = 1, *, penalties: Any = None
) -> tuple[Array, Array]:
    """Return what `nearest` does, and each vector's squared distance from its codeword.

    The distance leaves the codeword's penalty out.
    """
    vectors, codebook = np.asarray(vectors), np.asarray(codebook)
    found, totals = _find(vectors, codebook, penalties, max_threads)
    return found, totals if penalties is None else _squared_errors(vectors, codebook, found)


def _find(
    vectors: Array, codebook: Array, penalties: Any, max_threads: int | None
) -> tuple[Array, Array]:
    """Return each vector's codeword, and its distance plus that codeword's relative penalty."""
    if vectors.ndim != 2 or codebook.shape[1:] != vectors.shape[1:] or not codebook.size:
        raise OptionError(
            f"vectors {vectors.shape} and codebook {codebook.shape} must both be (count, dims), "
            "with at least one codeword"
        )
    size = len(codebook)
    costs = np.zeros(size) if penalties is None else _checked_penalties(penalties, size)
    index = _build_index(codebook, costs)
    found, totals = np.empty(len(vectors), np.int32), np.empty(len(vectors), np.float32)

    def search(start: int) -> None:
        part = slice(start, start + _VECTORS_PER_TASK)
        chunk = _padded(vectors[part])
        if not _search(chunk, index, _new_batch_state(), found[part], totals[part]):
            raise OptionError("vectors must be finite")

    map_threads(search, range(0, len(vectors), _VECTORS_PER_TASK), max_threads)
    return found, totals


def _checked_penalties(penalties: Any, size: int) -> Array:
    wanted = f"penalties must be one real number for each of the {size} codewords"
    try:
        given = np.asarray(penalties)
    except ValueError as error:
        raise OptionError(f"{wanted}: {error}") from error
    if given.shape != (size,) or given.dtype.kind not in "iubf":
        raise OptionError(f"{wanted}, not {given.dtype} {given.shape}")
    costs = given.astype(np.float64)
    if not np.isfinite(costs.min()):
        raise OptionError("penalties must not be NaN or minus infinity, and one must be finite")
    return costs


def _squared_errors(vectors: Array, codebook: Array, found: Array) -> Array:
    """Compute the distances again, since subtracting a large penalty would lose all precision."""
    errors, codebook = np.empty(len(vectors), np.float32), codebook.astype(np.float32)
    for start in range(0, len(vectors), _VECTORS_PER_TASK):
        part = slice(start, start + _VECTORS_PER_TASK)
        differences = codebook.take(found[part], axis=0)
        differences -= vectors[part].astype(np.float32, copy=False)
        errors[part] = np.einsum("ij,ij->i", differences, differences)
    return errors


def _padded(vectors: Array) -> Array:
    if extra := -vectors.shape[1] % _DIMS_PER_STEP:
        vectors = np.pad(vectors, ((0, 0), (0, extra)))
    return np.require(vectors, np.float32, ["C", "W"])


def _build_index(codebook: Array, costs: Array) -> _SortedCodebook:
    single = _padded(codebook)
    if not np.isfinite(single).all():
        raise OptionError("the codebook must be finite")
    exact = single.astype(np.float64)
    axis = _principal_axis(exact)
    projections = np.einsum("ij,j", exact, axis)
    order = np.argsort(projections, kind="stable")
    order = order[costs[order] < np.inf]
    ids = np.concatenate([order, np.full(-len(order) % _GROUP, order[-1])])
    lanes = single[ids]
    lanes[len(order) :] = np.inf
    groups = simd.aligned(lanes.reshape(-1, _GROUP, single.shape[1]).transpose(0, 2, 1))
    with np.errstate(over="ignore"):  # As with distances, float64 decides between infinities.
        relative_penalties = simd.aligned((costs[ids] - costs.min()).astype(np.float32))
    first, last = (
        np.append(projections[ids[lane::_GROUP]], [np.inf] * _GROUP) for lane in (0, _GROUP - 1)
    )
    # Projections have rounding errors too, which matter when a vector nearly equals a codeword.
    margin = 1e-15 * len(axis) * np.abs(exact).sum(axis=1).max()
    return _SortedCodebook(
        groups, relative_penalties, ids, first - margin, last + margin, axis, exact, costs
    )


def _principal_axis(points: Array) -> Array:
    """Estimate the axis by power iteration. Any unit vector is correct; a better one is faster."""
    centred = points - points.mean(axis=0)
    axis: Array = centred[np.argmax(np.square(centred).sum(axis=1))]
    for _ in range(_POWER_ITERATIONS):
        length = np.linalg.norm(axis)
        if not length > 0:
            return np.eye(1, points.shape[1])[0]
        unit: Array = axis / length
        # This uses einsum, because BLAS would start its threads and leave them spinning.
        axis = np.einsum("i,ij", np.einsum("ij,j", centred, unit), centred)
    return unit


@kernel
def _search(
    vectors: Array, index: _SortedCodebook, state: _BatchState, found: Array, errors: Array
) -> bool:
    """Fill `found` and `errors`. Return False if a vector is not finite."""
    for start in range(0, len(vectors), _BATCH):
        batch = vectors[start : start + _BATCH]
        for row in range(len(batch)):
            state.projection[row] = _project(batch, row, index.axis)
            if not abs(state.projection[row]) < np.inf:
                return False
            state.start_group[row] = _group_at(index.first, state.projection[row])
            state.best[row] = state.runner_up[row] = np.inf
        for direction in range(1, -2, -2):
            _sweep(batch, index, state, direction)
        for row in range(len(batch)):
            found[start + row] = _winner(batch, row, index, state)
            errors[start + row] = state.best[row]
    return True


@kernel(inline=True)
def _with_rounding_margin(distance: float, dims: int) -> Any:
    """Bound the float32 distance of any codeword that may be as near in exact arithmetic."""
    return np.float32(distance) * np.float32(1 + 2 * (dims + 4) * _EPSILON) + np.float32(_TINY)


@kernel(inner=True)
def _sweep(batch: Array, index: _SortedCodebook, state: _BatchState, direction: int) -> None:
    """Search upward from each vector's start group (direction 1), or downward from it (-1)."""
    count, offset = len(batch), min(direction, 0)
    edges = index.first if direction > 0 else index.last
    for row in range(count):
        state.active[row] = row
    while count:
        kept = 0
        for turn in range(count):
            row = state.active[turn]
            state.active[np.uint64(kept)] = row
            group = np.uint64(state.start_group[row] + offset)
            edge = edges[min(group, np.uint64(len(index.groups)))]
            gap = max(direction * (edge - state.projection[row]), 0.0)
            near = gap * gap <= _with_rounding_margin(state.best[row], batch.shape[1])
            kept += near & (group < np.uint64(len(index.groups)))
        count = kept
        for turn in range(count):
            row = state.active[turn]
            _compare_group(batch, row, index, state.start_group[row] + offset, state)
        offset += direction


@kernel(inline=True)
def _compare_group(
    batch: Array, row: Any, index: _SortedCodebook, group: int, state: _BatchState
) -> None:
    """Compare a vector with one group, and record the group if it has the nearest codeword yet."""
    distances = _distances(batch, row, index, group)
    least, best = simd.least(distances), state.best[row]
    state.runner_up[row] = min(state.runner_up[row], max(least, best))
    state.best[row] = min(least, best)
    # To avoid a branch, distances that are no better are stored in the spare row, `_BATCH`.
    slot = _BATCH + ((simd.wide(row) - _BATCH) & -simd.wide(least < best))
    simd.store(state.distances, slot * _GROUP, distances)
    state.group[np.uint64(slot)] = group


@kernel(inline=True)
def _winner(batch: Array, row: int, index: _SortedCodebook, state: _BatchState) -> int:
    """Return the index of a vector's nearest codeword, once every group has been visited."""
    limit = _with_rounding_margin(state.best[row], batch.shape[1])
    close = _ALL_LANES ^ simd.less_bits(limit, simd.load(state.distances, row * _GROUP, _GROUP))
    several_are_close = close & (close - 1)  # This clears the lowest set bit.
    if state.runner_up[row] <= limit or several_are_close:
        return _break_tie(batch, row, index, limit)
    return index.ids[state.group[row] * _GROUP + simd.bit_length(close) - 1]


@kernel(inline=True)
def _project(vectors: Array, row: int, axis: Array) -> Any:
    sums = simd.splat(np.float64(0), _DIMS_PER_STEP)
    for dim in range(0, len(axis), _DIMS_PER_STEP):
        part = simd.cast(simd.load(vectors, row * len(axis) + dim, _DIMS_PER_STEP), np.float64)
        sums += part * simd.load(axis, dim, _DIMS_PER_STEP)
    return simd.total(sums)


@kernel(inline=True)
def _group_at(first: Array, projection: float) -> int:
    """Return the last group that starts at or before `projection`, or else the first."""
    low, span = 0, len(first) - _GROUP
    while span > _GROUP:
        half = span >> 1
        low += half * (first[low + half] <= projection)
        span -= half
    before = _ALL_LANES ^ simd.less_bits(projection, simd.load(first, low, _GROUP))
    return low + simd.bit_length(before | 1) - 1


@kernel(inline=True, fastmath=True)
def _distances(vectors: Array, row: Any, index: _SortedCodebook, group: int) -> simd.Vec:
    """Return the squared distances from a vector to one group's codewords, plus penalties."""
    dims, groups = vectors.shape[1], index.groups
    even = simd.load(index.relative_penalties, group * _GROUP, _GROUP)
    odd = simd.splat(np.float32(0), _GROUP)
    for start in range(0, dims, _DIMS_PER_STEP):
        for dim in range(0, _DIMS_PER_STEP, 2):
            at = (group * dims + start + dim) * _GROUP
            here = np.uint64(start + dim)
            one = simd.load(groups, at, _GROUP) - vectors[row, here]
            two = simd.load(groups, at + _GROUP, _GROUP) - vectors[row, here + np.uint64(1)]
            even += one * one
            odd += two * two
    return even + odd


@kernel(inner=True)
def _break_tie(vectors: Array, row: int, index: _SortedCodebook, limit: Any) -> int:
    """Return the nearest, in float64, of the codewords whose float32 distance is within `limit`."""
    projection, winner = _project(vectors, row, index.axis), -1
    for group in range(len(index.groups)):
        if max(index.first[group] - projection, projection - index.last[group], 0.0) ** 2 > limit:
            continue
        close = _ALL_LANES ^ simd.less_bits(limit, _distances(vectors, row, index, group))
        while close:
            lane = simd.bit_length(close) - 1
            close ^= 1 << lane
            candidate = index.ids[group * _GROUP + lane]
            if winner < 0 or _is_nearer(vectors, row, index, candidate, winner):
                winner = candidate
    return winner


@kernel(inner=True)
def _is_nearer(
    vectors: Array, row: int, index: _SortedCodebook, candidate: int, winner: int
) -> bool:
    candidate_distance = winner_distance = 0.0
    for dim in range(vectors.shape[1]):
        candidate_distance += (vectors[row, dim] - index.codebook[candidate, dim]) ** 2
        winner_distance += (vectors[row, dim] - index.codebook[winner, dim]) ** 2
    # Differences are compared, since adding a distance to a large penalty would lose it.
    extra_distance = candidate_distance - winner_distance
    saved_penalty, rounding_error = _exact_difference(index.costs[winner], index.costs[candidate])
    if extra_distance != saved_penalty:
        return extra_distance < saved_penalty
    return rounding_error > 0 or (rounding_error == 0 and candidate < winner)


@kernel(inline=True)
def _exact_difference(left: float, right: float) -> tuple[float, float]:
    """Return `left - right` in float64, and its exact rounding error (Knuth's two-sum)."""
    difference = left - right
    kept_of_right = left - difference
    return difference, (left - (difference + kept_of_right)) - (right - kept_of_right)
