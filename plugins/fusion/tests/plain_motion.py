"""The prediction of version 3, written from docs/bitstreams/fusion-3.md, whose tables it reads."""

import itertools
import re

import numpy as np

from .plain_formats import clip
from .plain_texture import TEXT

FILTERS = np.array(TEXT.partition("FILTERS =\n")[2].split()[:48], int).reshape(8, 6)
OVERLAP = np.array(re.search(r"^OVERLAP = (.*)", TEXT, re.MULTILINE)[1].split(","), int)
ZERO = 0, 0, 0


def square(y, x, side):
    return list(itertools.product(range(y, y + side), range(x, x + side)))


class Field:
    """The kinds of regions and of blocks, and the vectors of moving blocks, by row and column."""

    def __init__(self, coder, height, width):
        self.coder, self.states, self.last = coder, {}, ZERO
        self.regions, self.kinds, self.vectors = {}, {}, {}
        for y, x in itertools.product(range(-(-height // 32)), range(-(-width // 32))):
            self.read_region(y, x)

    def bit(self, *name):
        return self.coder.adaptive(self.states, name)

    def read_region(self, y, x):
        def count(kinds, row, column, k):
            return [kinds.get((row, column - 1)), kinds.get((row - 1, column))].count(k)

        kind = next((k for k in range(3) if self.bit("kind", k, count(self.regions, y, x, k))), 3)
        self.regions[y, x] = kind
        self.kinds |= dict.fromkeys(blocks := square(4 * y, 4 * x, 4), kind)
        for block in blocks if kind and self.bit("mixed") else ():
            if self.bit("still", count(self.kinds, *block, 0)):
                self.kinds[block] = 0
        if kind in (1, 2):
            self.read_square(4 * y, 4 * x, 4)

    def read_square(self, y, x, side):
        moving = [block for block in square(y, x, side) if self.kinds[block] in (1, 2)]
        if (moving or side == 4) and side > 1 and self.bit("split", side):
            for down, across in itertools.product((0, side // 2), repeat=2):
                self.read_square(y + down, x + across, side // 2)
        elif moving:
            self.last = self.read_vector(y, x)
            self.vectors |= dict.fromkeys(moving, self.last)

    def read_vector(self, y, x):
        a, b = (self.vectors.get(block, self.last) for block in ((y, x - 1), (y - 1, x)))
        if self.bit("first", a != b):
            return a
        if a != b and self.bit("second"):
            return b
        down, right = (clip(a[c] + self.read_size(c), -16383, 16383) for c in (0, 1))
        return down, right, self.bit("smoothed")

    def read_size(self, c):
        size = next((n for n in range(4) if not self.bit("exceeds", c, n)), 4)
        size += self.coder.golomb() if size == 4 else 0
        return -size if size and self.coder.symbol(np.ones(2, np.int64)) else size

    def predict(self, previous, overlapped):
        """Return the prediction, in whole regions."""
        rows, columns = max(self.kinds)
        out = np.zeros((8 * rows + 8, 8 * columns + 8, previous.shape[2]), np.int64)
        for (y, x), kind in self.kinds.items():
            p = interpolated(previous, y, x, self.vectors.get((y, x), ZERO))
            if overlapped and kind in (1, 2):
                p = self.overlap(previous, y, x, p)
            out[8 * y : 8 * y + 8, 8 * x : 8 * x + 8] = 128 if kind == 3 else p
        return out

    def overlap(self, previous, y, x, p):
        for down, right in ((-1, 0), (0, -1), (1, 0), (0, 1)):
            vector = self.vectors.get((y + down, x + right), ZERO)
            if self.kinds.get((y + down, x + right), 3) != 3 and vector != self.vectors[y, x]:
                weights = OVERLAP[:: -(down + right)].reshape((8, 1, 1) if down else (8, 1))
                p = p + (((interpolated(previous, y, x, vector) - p) * weights + 16) >> 5)
        return p

    def add_residual(self, previous, overlapped, sums):
        """Return the frame, given Σ matrix × plane for each band."""
        frame = self.predict(previous, overlapped)[: len(sums), : sums.shape[1]]
        for (y, x), kind in self.kinds.items():
            block = slice(8 * y, 8 * y + 8), slice(8 * x, 8 * x + 8)
            frame[block] += (sums[block] + 2**14) >> 15 if kind > 1 else 0
        return frame.clip(0, 255).astype(np.uint8)


def interpolated(f, y, x, vector):
    down, right, smoothed = vector
    v, h = FILTERS[4 * smoothed + down % 4], FILTERS[4 * smoothed + right % 4]
    rows = (8 * y + (down >> 2) - 2 + np.arange(13)).clip(0, f.shape[0] - 1)
    columns = (8 * x + (right >> 2) - 2 + np.arange(13)).clip(0, f.shape[1] - 1)
    window = f[np.ix_(rows, columns)].astype(np.int64)
    total = sum(v[i] * h[j] * window[i : i + 8, j : j + 8] for i, j in np.ndindex(6, 6))
    return ((total + 2048) >> 12).clip(0, 255)
