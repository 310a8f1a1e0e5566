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
    inputs, outputs = (list(map(channel_label, result[s].values)) for s in ("input", "output"))
    labels = {(o, i): f"{inputs[i]} → {outputs[o]}" for o, i in pairs[:most]}
    return labels, f" (first {most} of {len(pairs)} channels)" if len(pairs) > most else ""
