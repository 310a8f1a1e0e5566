"""The names of a result's channels, as a figure shows them."""

import numpy as np
import xarray as xr

from tapwise.present import style
from tapwise.present.summary import printable

Labels = dict[tuple[int, int], str]  # by output and input


def channel_label(name: object) -> str:
    return style.as_label(printable(str(name)[:30]))


def channel_labels(result: xr.Dataset, most: int) -> tuple[Labels, str]:
    """Labels by (output, input), and a remark if some are not shown."""
    pairs = list(np.ndindex(result.sizes["output"], result.sizes["input"]))
    labels = {
        (
            o,
            i,
        ): f"{channel_label(result.input.values[i])} → {channel_label(result.output.values[o])}"
        for o, i in pairs[:most]
    }
    return labels, f" (first {most} of {len(pairs)} channels)" if len(pairs) > most else ""
