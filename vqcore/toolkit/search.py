"""Exact nearest-codeword search.

Codewords are sorted along their first principal axis and compared a group at a time, in float32,
outward from the vector's own place on that axis until the distance along it alone rules out the
rest. Where two come within rounding error of each other, float64 decides.

A codeword's *surcharge* is its penalty less the least of all. It counts as part of its distance,
and is never negative, so the distance along the axis is still a lower bound.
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
_CHUNK = 1 << 15
_BATCH = 256
_EPSILON = float(np.finfo(np.float32).eps)
_TINY = 1e-36  # Squares below this are lost to underflow.


class _Index(NamedTuple):
    groups: (
        Array  # float32 (groups, dims, _GROUP), with dims padded to a multiple of _DIMS_PER_STEP
    )
    surcharges: Array  # float32 (groups * _GROUP)
    ids: Array  # (groups * _GROUP): each lane's place in the codebook
    first: Array  # float64: where each group starts on the axis, then _GROUP infinities
    last: Array  # the same, for where it ends
    axis: Array  # float64 (dims), of unit length
    codebook: Array  # float64 (size, dims)
    costs: Array  # float64 (size): the penalties as they were given


class _Work(NamedTuple):
    """The state of each vector of a batch. Vectors advance in rounds, one group each, so that the
    processor can overlap their work and has no branch to guess."""

    place: Array  # on the axis
    home: Array  # the group at that place
    best: Array  # the least squared distance so far
    runner_up: Array  # the least in any other group
    group: Array  # where the best was found
    waiting: Array  # the vectors that are in the next round
    distances: Array  # (_GROUP) to the codewords of that group


def _new_work() -> _Work:
    kinds = (np.float64, np.int64, np.float32, np.float32, np.int64, np.uint64)
    columns = [np.empty(_BATCH + 1, kind) for kind in kinds]
    return _Work._make([*columns, simd.aligned(np.empty((_BATCH + 1, _GROUP), np.float32))])


def nearest(
    vectors: Any, codebook: Any, max_threads: int | None = 1, *, penalties: Any = None
) -> Array:
    """Return the int32 index of the codeword nearest to each vector. Ties go to the lowest index.

    Both are (count, dims). uint8, int16 and float32 are searched exactly; other types are
    rounded to float32 first. `max_threads=None` uses all cores.

    `penalties` has a cost for each codeword, and the least squared distance + cost then wins.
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
    return found, totals if penalties is None else _errors(vectors, codebook, found)


def _find(
    vectors: Array, codebook: Array, penalties: Any, max_threads: int | None
) -> tuple[Array, Array]:
    """Return each vector's codeword, and its distance with the surcharge."""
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
        part = slice(start, start + _CHUNK)
        chunk = _padded(vectors[part])
        if not _search(chunk, index, _new_work(), found[part], totals[part]):
            raise OptionError("vectors must be finite")

    map_threads(search, range(0, len(vectors), _CHUNK), max_threads)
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


def _errors(vectors: Array, codebook: Array, found: Array) -> Array:
    """Measure the distances anew, since taking a large cost from a total would leave no digits."""
    errors, codebook = np.empty(len(vectors), np.float32), codebook.astype(np.float32)
    for start in range(0, len(vectors), _CHUNK):
        part = slice(start, start + _CHUNK)
        misses = codebook.take(found[part], axis=0)
        misses -= vectors[part].astype(np.float32, copy=False)
        errors[part] = np.einsum("ij,ij->i", misses, misses)
    return errors


def _padded(vectors: Array) -> Array:
    if extra := -vectors.shape[1] % _DIMS_PER_STEP:
        vectors = np.pad(vectors, ((0, 0), (0, extra)))
    return np.require(vectors, np.float32, ["C", "W"])


def _build_index(codebook: Array, costs: Array) -> _Index:
    narrow = _padded(codebook)
    if not np.isfinite(narrow).all():
        raise OptionError("the codebook must be finite")
    exact = narrow.astype(np.float64)
    axis = _principal_axis(exact)
    places = np.einsum("ij,j", exact, axis)
    order = np.argsort(places, kind="stable")
    order = order[costs[order] < np.inf]
    ids = np.concatenate([order, np.full(-len(order) % _GROUP, order[-1])])
    lanes = narrow[ids]
    lanes[len(order) :] = np.inf
    groups = simd.aligned(lanes.reshape(-1, _GROUP, narrow.shape[1]).transpose(0, 2, 1))
    with np.errstate(over="ignore"):  # As with distances, float64 decides between infinities.
        surcharges = simd.aligned((costs[ids] - costs.min()).astype(np.float32))
    first, last = (
        np.append(places[ids[lane::_GROUP]], [np.inf] * _GROUP) for lane in (0, _GROUP - 1)
    )
    # Places are rounded too, which matters when a vector all but equals a codeword.
    blur = 1e-15 * len(axis) * np.abs(exact).sum(axis=1).max()
    return _Index(groups, surcharges, ids, first - blur, last + blur, axis, exact, costs)


def _principal_axis(points: Array) -> Array:
    """Estimate the axis by power iteration. Any unit vector is correct; a better one is faster."""
    centred = points - points.mean(axis=0)
    axis: Array = centred[np.argmax(np.square(centred).sum(axis=1))]
    for _ in range(_POWER_ITERATIONS):
        length = np.linalg.norm(axis)
        if not length > 0:
            return np.eye(1, points.shape[1])[0]
        unit: Array = axis / length
        # einsum, since BLAS would wake its threads and leave them spinning.
        axis = np.einsum("i,ij", np.einsum("ij,j", centred, unit), centred)
    return unit


@kernel
def _search(vectors: Array, index: _Index, work: _Work, found: Array, errors: Array) -> bool:
    """Fill `found` and `errors`. Return False if a vector is not finite."""
    for start in range(0, len(vectors), _BATCH):
        batch = vectors[start : start + _BATCH]
        for row in range(len(batch)):
            work.place[row] = _project(batch, row, index.axis)
            if not abs(work.place[row]) < np.inf:
                return False
            work.home[row] = _group_at(index.first, work.place[row])
            work.best[row] = work.runner_up[row] = np.inf
        for direction in range(1, -2, -2):
            _sweep(batch, index, work, direction)
        for row in range(len(batch)):
            found[start + row] = _winner(batch, row, index, work)
            errors[start + row] = work.best[row]
    return True


@kernel(inline=True)
def _with_slack(distance: float, dims: int) -> Any:
    """Bound the float32 distance of any codeword that may be as near in exact arithmetic."""
    return np.float32(distance) * np.float32(1 + 2 * (dims + 4) * _EPSILON) + np.float32(_TINY)


@kernel(inner=True)
def _sweep(batch: Array, index: _Index, work: _Work, direction: int) -> None:
    """Visit each vector's home group and those after it, or else those before it."""
    count, offset = len(batch), min(direction, 0)
    edges = index.first if direction > 0 else index.last
    for row in range(count):
        work.waiting[row] = row
    while count:
        kept = 0
        for turn in range(count):
            row = work.waiting[turn]
            work.waiting[np.uint64(kept)] = row
            group = np.uint64(work.home[row] + offset)
            edge = edges[min(group, np.uint64(len(index.groups)))]
            gap = max(direction * (edge - work.place[row]), 0.0)
            near = gap * gap <= _with_slack(work.best[row], batch.shape[1])
            kept += near & (group < np.uint64(len(index.groups)))
        count = kept
        for turn in range(count):
            row = work.waiting[turn]
            _visit(batch, row, index, work.home[row] + offset, work)
        offset += direction


@kernel(inline=True)
def _visit(batch: Array, row: Any, index: _Index, group: int, work: _Work) -> None:
    """Compare a vector with one group, and record the group if it has the nearest codeword yet."""
    distances = _distances(batch, row, index, group)
    least, best = simd.least(distances), work.best[row]
    work.runner_up[row] = min(work.runner_up[row], max(least, best))
    work.best[row] = min(least, best)
    # To avoid a branch, distances that are no better are stored in the spare row, `_BATCH`.
    slot = _BATCH + ((simd.wide(row) - _BATCH) & -simd.wide(least < best))
    simd.store(work.distances, slot * _GROUP, distances)
    work.group[np.uint64(slot)] = group


@kernel(inline=True)
def _winner(batch: Array, row: int, index: _Index, work: _Work) -> int:
    """Return the index of a vector's nearest codeword, once every group has been visited."""
    limit = _with_slack(work.best[row], batch.shape[1])
    close = _ALL_LANES ^ simd.less_bits(limit, simd.load(work.distances, row * _GROUP, _GROUP))
    several_are_close = close & (close - 1)  # This clears the lowest set bit.
    if work.runner_up[row] <= limit or several_are_close:
        return _settle(batch, row, index, limit)
    return index.ids[work.group[row] * _GROUP + simd.bit_length(close) - 1]


@kernel(inline=True)
def _project(vectors: Array, row: int, axis: Array) -> Any:
    sums = simd.splat(np.float64(0), _DIMS_PER_STEP)
    for dim in range(0, len(axis), _DIMS_PER_STEP):
        part = simd.cast(simd.load(vectors, row * len(axis) + dim, _DIMS_PER_STEP), np.float64)
        sums += part * simd.load(axis, dim, _DIMS_PER_STEP)
    return simd.total(sums)


@kernel(inline=True)
def _group_at(first: Array, place: float) -> int:
    """Return the last group that starts at or before `place`, or else the first."""
    low, span = 0, len(first) - _GROUP
    while span > _GROUP:
        half = span >> 1
        low += half * (first[low + half] <= place)
        span -= half
    before = _ALL_LANES ^ simd.less_bits(place, simd.load(first, low, _GROUP))
    return low + simd.bit_length(before | 1) - 1


@kernel(inline=True, fastmath=True)
def _distances(vectors: Array, row: Any, index: _Index, group: int) -> simd.Vec:
    """Return the squared distances from a vector to one group's codewords, with surcharges."""
    dims, groups = vectors.shape[1], index.groups
    even = simd.load(index.surcharges, group * _GROUP, _GROUP)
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
def _settle(vectors: Array, row: int, index: _Index, limit: Any) -> int:
    """Return the nearest, in float64, of the codewords whose float32 distance is within `limit`."""
    place, winner = _project(vectors, row, index.axis), -1
    for group in range(len(index.groups)):
        if max(index.first[group] - place, place - index.last[group], 0.0) ** 2 > limit:
            continue
        close = _ALL_LANES ^ simd.less_bits(limit, _distances(vectors, row, index, group))
        while close:
            lane = simd.bit_length(close) - 1
            close ^= 1 << lane
            rival = index.ids[group * _GROUP + lane]
            if winner < 0 or _is_nearer(vectors, row, index, rival, winner):
                winner = rival
    return winner


@kernel(inner=True)
def _is_nearer(vectors: Array, row: int, index: _Index, rival: int, winner: int) -> bool:
    rival_distance = winner_distance = 0.0
    for dim in range(vectors.shape[1]):
        rival_distance += (vectors[row, dim] - index.codebook[rival, dim]) ** 2
        winner_distance += (vectors[row, dim] - index.codebook[winner, dim]) ** 2
    # Differences are compared, since a large cost would swallow a distance that is added to it.
    farther = rival_distance - winner_distance
    cheaper, rounded_off = _difference(index.costs[winner], index.costs[rival])
    if farther != cheaper:
        return farther < cheaper
    return rounded_off > 0 or (rounded_off == 0 and rival < winner)


@kernel(inline=True)
def _difference(left: float, right: float) -> tuple[float, float]:
    """Return `left - right` in float64, and exactly what its rounding lost: Knuth's two-sum."""
    difference = left - right
    kept_of_right = left - difference
    return difference, (left - (difference + kept_of_right)) - (right - kept_of_right)
