"""Descriptors of 28 x 28 pictures, in the manner of SIFT's."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

_SIDE = 16
_CELL = 4
_DIRECTIONS = 8
_D = _DIRECTIONS * (_SIDE // _CELL) ** 2
# The top left pixels of the patches: the four corners and the middle.
_PATCHES = ((0, 0), (0, 12), (6, 6), (12, 0), (12, 12))
# As in SIFT, no bin of a unit histogram counts for more than this, and a byte holds 512ths.
_CLIP = 0.2
_SCALE = 512


def _unit(rows: NDArray[np.float64]) -> NDArray[np.float64]:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    unit: NDArray[np.float64] = rows / np.where(lengths > 0, lengths, 1)
    return unit


def descriptors(pictures: NDArray[np.float32]) -> NDArray[np.uint8]:
    """Five rows for each picture, one after another, each for a patch of 16 x 16 pixels.

    Column 16 * direction + cell sums the gradients' lengths over one of the patch's 4 x 4 cells.
    """
    dy, dx = (np.gradient(pictures.reshape(-1, 28, 28), axis=axis) for axis in (1, 2))
    lengths = np.hypot(dy, dx)
    directions = np.rint(np.arctan2(dy, dx) * (_DIRECTIONS / (2 * np.pi))).astype(np.int8)
    directions %= _DIRECTIONS
    sums = np.zeros((len(lengths), len(_PATCHES), _DIRECTIONS, _SIDE // _CELL, _SIDE // _CELL))
    each = np.arange(len(lengths))
    for patch, (top, left) in enumerate(_PATCHES):
        for y, x in product(range(_SIDE), repeat=2):
            direction = directions[:, top + y, left + x]
            sums[each, patch, direction, y // _CELL, x // _CELL] += lengths[:, top + y, left + x]
    clipped = _unit(_unit(sums.reshape(-1, _D)).clip(max=_CLIP))
    return (_SCALE * clipped).clip(max=255).astype(np.uint8)
