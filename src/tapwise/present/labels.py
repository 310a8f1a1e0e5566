"""The names of a result's channels, as a figure shows them."""

import numpy as np
import xarray as xr

from tapwise.present import style
from tapwise.present.summary import printable


def channel_labels(result: xr.Dataset, most: int) -> tuple[dict[tuple[int, int], str], str]:
    """Labels by (output, input), and a remark if some are not shown."""
    pairs = list(np.ndindex(result.sizes["output"], result.sizes["input"]))
    labels = {
        (o, i): style.as_label(
            printable(f"{result.input.values[i][:30]} → {result.output.values[o][:30]}")
        )
        for o, i in pairs[:most]
    }
    return labels, f" (first {most} of {len(pairs)} channels)" if len(pairs) > most else ""
