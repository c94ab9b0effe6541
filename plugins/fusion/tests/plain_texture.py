"""The texture of version 3, written from docs/bitstreams/fusion-3.md, whose tables it reads."""

import functools
import itertools
import re
from pathlib import Path

import numpy as np

from .plain_formats import clip

PAGE = Path(__file__).parents[3] / "docs" / "bitstreams" / "fusion-3.md"
TEXT = PAGE.read_text("utf-8").replace("−", "-")
TAPS = [list(map(int, row.split())) for row in re.findall(r"^(?: +-?\d+){13}$", TEXT, re.MULTILINE)]
AMPLITUDES, WEIGHTS = (
    list(map(int, re.search(rf"^{name} = (.*)", TEXT, re.MULTILINE)[1].split(",")))
    for name in ("AMPLITUDES", "WEIGHTS")
)


def read_texture(tile):
    """Return the (level, codeword) of each square that has a level, by its corner in the tile."""
    coder, levels, states, tree = tile.coder, {}, {}, {}
    if not coder.bit(2**14):
        return {}
    for y, x in itertools.product(range(0, tile.height, 16), range(0, tile.width, 16)):
        levels[y, x] = read_level(tile, levels, states, y, x)
    found, codeword = {}, 0
    for y, x in itertools.product(range(0, tile.height, 32), range(0, tile.width, 32)):
        squares = [at for at in itertools.product((y, y + 16), (x, x + 16)) if levels.get(at)]
        if squares and coder.adaptive(states, "new"):
            codeword = coder.tree(tree, 4)
        found |= {at: (levels[at], codeword) for at in squares}
    return found


def detail(tile, y, x):
    row, column = min(y + 8, tile.height - 1) // 4, min(x + 8, tile.width - 1) // 4
    return tile.offsets[y // 32 * 32, x // 32 * 32] + tile.cells[0, row, column].activity


def read_level(tile, levels, states, y, x):
    coder, around = tile.coder, [at for at in ((y - 16, x), (y, x - 16)) if at in levels]
    trend, spread, level = 1, 0, 0
    if around:
        a, b = around[0], around[-1]
        change = 2 * detail(tile, y, x) - detail(tile, *a) - detail(tile, *b)
        trend = 0 if change < -1 else 2 if change > 1 else 1
        spread = 0 if levels[a] == levels[b] == 0 else 1 + min(abs(levels[a] - levels[b]), 2)
        level = (levels[a] + levels[b] + 1) >> 1
    if not coder.adaptive(states, ("differs", spread, trend)):
        return level
    up = 1 if level == 0 else 0 if level == 15 else coder.adaptive(states, ("higher", trend))
    for distance in itertools.count(1):
        level += 2 * up - 1
        if level in (0, 15) or not coder.adaptive(states, ("further", up, min(distance, 3))):
            return level


def scramble(v):
    v = (v + 1) * 0x2C1B3C6D % 2**32
    v = (v ^ (v >> 15)) * 0x297A2D39 % 2**32
    return v ^ (v >> 15)


def filtered(n, taps):
    side = len(n) - len(taps) + 1
    return sum(taps[i, j] * n[i : i + side, j : j + side] for i, j in np.ndindex(taps.shape))


@functools.cache
def patch(codeword):
    n = np.where(scramble(np.arange(116 * 116)) % 2, 4096, -4096).reshape(116, 116)
    b = np.array([1, 8, 28, 56, 70, 56, 28, 8, 1])
    for _ in range(2):
        n = n[4:-4, 4:-4] - (filtered(n, np.outer(b, b)) >> 16)
    half = TAPS[codeword]
    return (filtered(n, np.reshape(half[:0:-1] + half, (5, 5))) >> 7).clip(-32767, 32767)


def add_texture(p, squares, base, log16):
    """Add the noise of `squares`, by their corners in the image, to the filtered plane `p`."""
    for y, x in itertools.product(range(0, p.shape[0], 4), range(0, p.shape[1], 4)):
        level, codeword = squares.get((y // 16 * 16, x // 16 * 16), (0, 0))
        cell = p[y : y + 4, x : x + 4]
        pairs = np.concatenate([np.diff(cell, axis=axis).ravel() for axis in (0, 1)])
        contrast = np.minimum(np.abs((pairs + 2**15) % 2**16 - 2**15), 2047).sum()
        weight = WEIGHTS[clip((log16(contrast + 1) - log16(base) + 60) >> 3, 0, 15)]
        place = scramble(65536 * (y >> 5) + (x >> 5))
        samples = patch(codeword)[place % 64 + y % 32 :, (place >> 6) % 64 + x % 32 :][:4, :4]
        cell += (samples * ((AMPLITUDES[level] * weight) >> 6)) >> 16
