"""The array type used in annotations, and batching that bounds temporary memory."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
VALUES_PER_BATCH = 2**20


def batches(length: int, width: int) -> Iterator[Array]:
    """Consecutive sample numbers, few enough that a (batch, width) array stays small."""
    size = max(1, VALUES_PER_BATCH // width)
    for start in range(0, length, size):
        yield np.arange(start, min(start + size, length))


def record_batches(lengths: Array, width: int) -> Iterator[tuple[int, Array]]:
    for record, length in enumerate(lengths):
        for times in batches(length, width):
            yield record, times
