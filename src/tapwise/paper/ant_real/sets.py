"""The sets of windows that each estimator is fitted to.

The windows are split into `BLOCKS` consecutive blocks, and each block into three parts: a quarter,
a second quarter and the rest. A set is a choice of parts, so its sums are sums of theirs.
"""

from typing import NamedTuple

import numpy as np

from tapwise.core.numerics.arrays import Array

BLOCKS, PARTS = 8, 3
FEWEST_WINDOWS = 4 * BLOCKS


class Sets(NamedTuple):
    """Each array says which parts its sets take: (set, block · part)."""

    disjoint: dict[int, Array]  # by the number of windows in a set; the last is all of them
    without_a_block: Array


def parts_of(windows: int) -> list[slice]:
    size = windows // BLOCKS
    ends = [(0, size // 4), (size // 4, size // 2), (size // 2, size)]
    return [slice(block * size + a, block * size + b) for block in range(BLOCKS) for a, b in ends]


def sets_of(windows: int) -> Sets:
    sizes = np.array([part.stop - part.start for part in parts_of(windows)])
    within_a_block = [np.kron(np.eye(BLOCKS), np.arange(PARTS) < count) for count in (1, 2)]
    whole_blocks = [
        np.kron(np.eye(BLOCKS // count), np.ones(count * PARTS)) for count in (1, 2, 4, BLOCKS)
    ]
    disjoint = {int(sets[0] @ sizes): sets for sets in (*within_a_block, *whole_blocks)}
    return Sets(disjoint, 1 - whole_blocks[0])
