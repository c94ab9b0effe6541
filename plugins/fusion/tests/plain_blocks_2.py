"""What version 2 changes in the plain decoder's blocks, from docs/bitstreams/fusion-2.md alone."""

import itertools

import numpy as np

from . import plain_blocks
from .plain_blocks import ABSENT, rounded
from .plain_formats import clip

ROLES = "luma", "chroma"
SIDES = 4, 8, 16, 32


def name_of(role, h, w):
    return f"{ROLES[role]}/{h}x{w}"


def shapes_of(model, role):
    """By (h, w), the first id and the classes of each shape that the model has for a role."""
    shapes, first = {}, 1
    for h, w in itertools.product(SIDES, SIDES):
        predictors = model.get(f"predictors/{name_of(role, *sorted((h, w)))}")
        if predictors is not None and max(h, w) <= 4 * min(h, w):
            shapes[h, w] = first, len(predictors)
            first += len(predictors) + 2
    return shapes


def count_ids(shapes):
    return 1 + sum(classes + 2 for _, classes in shapes.values())


def numbers_of_values(role, ids):
    own = (104, sum(ids), 256, 128) if role else (64,)
    return 104, 104, ids[role], ids[role], 64, 32, 64, *own, 13


class Block(plain_blocks.Block):
    def __init__(self, tile, plane, y, x, h, w, step, origin):
        self.origin = origin
        super().__init__(tile, plane, y, x, h, w, step)

    def array(self, name):
        return self.tile.model[f"{name}/{name_of(self.role, *sorted((self.h, self.w)))}"]

    def logit_rows(self, name, index):
        return 16 * self.tile.model[f"{name}/{name_of(self.role, self.h, self.w)}"][index]

    def numbers_of_values(self):
        return numbers_of_values(self.role, self.tile.ids)

    def first_id(self):
        return self.tile.shapes[self.role][self.h, self.w][0]

    def luma_ids(self):
        return self.tile.ids[0]

    def cell_at(self, y, x):
        """The cell of a decoded pixel, and else `ABSENT`."""
        return self.tile.cells.get((self.plane, y >> 2, x >> 2), ABSENT)

    def is_decoded(self, y, x):
        return self.cell_at(y, x) is not ABSENT

    def border_lengths(self):
        right, below = self.array("overhang").tolist()
        if self.h > self.w:
            return self.w + below, self.h + right
        return self.w + right, self.h + below

    def known_lengths(self, across, down):
        wide = sum(self.is_decoded(self.y - 1, self.x + i) for i in range(across))
        high = sum(self.is_decoded(self.y + i, self.x - 1) for i in range(down))
        return wide, high

    def in_order(self, rows, columns, corner):
        return (columns, rows, corner.T) if self.h > self.w else (rows, columns, corner)

    def features(self, a, b, c):
        return [*super().features(a, b, c), self.origin]

    def values(self, multiple):
        size = np.abs(multiple)
        point = 32 * size + self.tile.model["points"][self.group, np.minimum(size, 3)]
        return np.sign(multiple) * np.minimum((point * self.step + 128) >> 8, 2**19)

    def residual(self, sums):
        return rounded(sums, 7)

    def predicted(self, sums):
        return rounded(2 ** (self.array("shifts") + 1) * sums, 9)

    def plain_flag(self, c):
        return self.flag(c, self.logit[c])

    def possible_splits(self):
        h, w, shapes = self.h, self.w, self.tile.shapes[self.role]
        possible = {
            "quarters": h == w > 4 and self.origin < 5,
            "rows": (h // 2, w) in shapes and self.origin < 9,
            "columns": (h, w // 2) in shapes and self.origin < 9,
        }
        return [split for split in possible if possible[split]]

    def read_split(self):
        splits = self.possible_splits()
        if not splits or not self.plain_flag(0):
            return None
        if "quarters" in splits and (len(splits) == 1 or self.plain_flag(2)):
            return "quarters"
        if "rows" in splits and "columns" in splits:
            return "columns" if self.plain_flag(3) else "rows"
        return splits[-1]

    def parts(self, split):
        """The y, x, h, w and origin of each."""
        h = self.h if split == "columns" else self.h // 2
        w = self.w if split == "rows" else self.w // 2
        n = 5 if self.origin < 5 else 9
        first = {"quarters": 1, "rows": n, "columns": n + 2}[split]
        corners = itertools.product(range(0, self.h, h), range(0, self.w, w))
        return [(self.y + r, self.x + c, h, w, at) for at, (r, c) in enumerate(corners, first)]

    def read_leaf(self):
        if self.tile.header.screen and self.plain_flag(4):
            self.read_copy()
        elif self.tile.header.screen and self.plain_flag(5):
            self.read_palette()
        else:
            super().read_leaf()

    def mark(self, class_, activity, slope_symbol, skip_filter=False, vector=None):
        vector = vector or self.cell_at(self.y, self.x - 1).vector
        if vector == (0, 0):
            vector = self.cell_at(self.y - 1, self.x).vector
        super().mark(class_, activity, slope_symbol, skip_filter=skip_filter, vector=vector)

    def is_valid(self, vector):
        top, left = self.y - vector[0], self.x - vector[1]
        return top >= 0 and left >= 0 and self.is_decoded(top + self.h - 1, left + self.w - 1)

    def candidates(self):
        found = {}
        for name, cell in zip("CBA", reversed(self.neighbours), strict=True):
            if self.is_valid(cell.vector) and cell.vector not in found.values():
                found[name] = cell.vector
        return found

    def read_vector(self):
        for name, vector in self.candidates().items():
            if self.tile.coder.adaptive(self.tile.trees["candidates"], (self.plane, name)):
                return vector
        return self.read_new_vector()

    def read_new_vector(self):
        coder, trees = self.tile.coder, self.tile.trees
        up = coder.tree(trees["up"], 10) - 32
        back = coder.tree(trees["back", up == 0], 11) - 1024
        assert self.is_valid((up, back))
        return up, back

    def read_copy(self):
        vector, classes = self.read_vector(), len(self.array("bases"))
        top, left = self.y - vector[0], self.x - vector[1]
        class_, multiple = None, np.zeros(self.h * self.w, np.int64)
        if self.plain_flag(6):
            class_ = self.choice(24, classes)
            self.read_levels(class_, multiple)
        source = self.tile.pixels[self.plane, top : top + self.h, left : left + self.w]
        self.copy_pixels(self.inside(source), class_, multiple)
        original = self.cell_at(top + self.h // 2, left + self.w // 2)
        activity = max(original.activity, self.activity(multiple))
        self.mark(classes, activity, 7, original.skip_filter, vector)

    def copy_pixels(self, source, class_, multiple):
        s = 0 if class_ is None else self.transformed(class_, multiple, 0 * self.border)
        self.tile.pixels[self.plane][self.area] = np.clip(s + source, -4095, 4095)

    def read_colours(self):
        coder, trees = self.tile.coder, self.tile.trees
        shift = clip(self.tile.header.base.bit_length() - 6, 2, 5)
        count = 1 + coder.tree(trees["count", self.plane], 3)
        values = [coder.tree(trees["colours", self.plane], 13 - shift) for _ in range(count)]
        return np.maximum((np.array(values) << shift) - 4096, -4095)

    def read_palette(self):
        colours, h, w = self.read_colours(), self.h, self.w
        rows, columns, corner = (
            np.abs(part[..., None] - colours).argmin(axis=-1)
            for part in self.border_parts(self.plane)
        )
        grid = np.block([[corner, rows[:, :w]], [columns.T[:h], np.zeros((h, w), int)]]).tolist()
        for r, c in itertools.product(range(2, h + 2), range(2, w + 2)):
            grid[r][c] = self.read_index(grid, r, c, len(colours))
        self.tile.pixels[self.plane][self.area] = self.inside(colours[np.array(grid)[2:, 2:]])
        self.mark(len(self.array("bases")) + 1, min(len(colours) - 1, 3), 7, skip_filter=True)

    def read_index(self, grid, r, c, count):
        """`grid` is I with the border, so that `r` and `c` are 2 more than on the page."""
        left, above, corner = grid[r][c - 1], grid[r - 1][c], grid[r - 1][c - 1]
        context = (
            *(left == above, above == corner, left == corner),
            above == grid[r - 1][min(c + 1, self.w + 1)],
            *(left == grid[r][c - 2], above == grid[r - 2][c]),
            *(0 < left < count - 1, min((count - 1) >> 1, 2)),
        )
        questions = {left: ("first", context)}
        questions.setdefault(above, ("second", context))
        for k in range(count):
            questions.setdefault(k, ("later", count, above > left, left, k))
        *asked, last = questions
        states = self.tile.trees["indices"]
        return next((k for k in asked if self.tile.coder.adaptive(states, questions[k])), last)


class Tile(plain_blocks.Tile):
    Block = Block

    def __init__(self, coder, shape, header, model):
        self.shapes = [shapes_of(model, role) for role in (0, 1)]
        self.ids = [count_ids(shapes) for shapes in self.shapes]
        super().__init__(coder, shape, header, model)

    def read_region(self, plane, y, x, step):
        self.read_part(plane, step, y, x, 32, 32, 0)

    def skip_region(self, plane, y, x, step):
        Block(self, plane, y, x, 32, 32, step, 0).mark(0, 0, 7, skip_filter=True)

    def read_part(self, plane, step, y, x, h, w, origin):
        if y >= self.height or x >= self.width:
            return
        block = self.Block(self, plane, y, x, h, w, step, origin)
        if split := block.read_split():
            for part in block.parts(split):
                self.read_part(plane, step, *part)
        else:
            block.read_leaf()
