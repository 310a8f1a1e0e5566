"""The largest records and responses that `track` takes."""

import numpy as np

from tapwise.core.align.alignment import Alignment
from tapwise.core.caller import option
from tapwise.core.options import Options
from tapwise.core.records.signals import Records
from tapwise.core.results.base_posterior import LARGEST_MATRIX
from tapwise.errors import TapwiseError
from tapwise.ltv.settings import SETTINGS

VALUES_PER_END = 9  # for each pair of taps: a spline has knots beyond a record's ends


def check_size(inputs: Records, outputs: Records, taps: int | None) -> None:
    """Raise a `TapwiseError` if the records or the taps are too many."""
    unknowns = (taps or 1) * len(inputs.names)
    if unknowns > SETTINGS.most_long_taps:
        raise TapwiseError(
            f"Taps times inputs is {unknowns:,}, and track's limit is {SETTINGS.most_long_taps:,}. "
            f"Use fewer taps, since a long delay needs none, or decimate ({option.decimate})."
        )
    if taps and most_short_taps(inputs, outputs) < unknowns <= SETTINGS.most_taps:
        raise TapwiseError(
            f"With a row for every sample, the result would hold over {LARGEST_MATRIX:,} "
            "values, which is track's limit. Track shorter pieces, fewer taps or one output at a "
            f"time; or over {SETTINGS.most_taps} taps, which get fewer rows."
        )
    if not (taps and unknowns <= SETTINGS.most_taps) and not fits_long_engine(inputs, outputs):
        raise TapwiseError(
            f"The records have over {SETTINGS.most_long_samples:,} samples in all inputs or all "
            f"outputs, which is track's limit. Track shorter pieces, or decimate "
            f"({option.decimate})."
        )


def most_short_taps(inputs: Records, outputs: Records) -> int:
    """Upper limit on taps × inputs for a result with a row for every sample."""
    counts = np.arange(1, SETTINGS.most_taps + 1)
    values = (sum(inputs.lengths) + VALUES_PER_END * counts * len(inputs.lengths)) * counts
    return int(np.sum(values * len(outputs.names) <= LARGEST_MATRIX))


def fits_long_engine(inputs: Records, outputs: Records) -> bool:
    channels = max(len(inputs.names), len(outputs.names))
    return sum(inputs.lengths) * channels <= SETTINGS.most_long_samples


def short_reach(alignment: Alignment, options: Options) -> tuple[int, int]:
    """The most lags that can be fitted tap by tap, and that can have a row for every sample."""
    inputs, outputs = alignment.source.inputs, alignment.source.outputs
    near = options.taps or max(most_short_taps(inputs, outputs) // len(inputs.names), 1)
    channels = len(inputs.names) * len(outputs.names)
    return near, LARGEST_MATRIX // (sum(inputs.lengths) * channels)
