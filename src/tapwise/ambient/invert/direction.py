"""Where the fit says that the noise comes from."""

from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from tapwise.ambient.model.beam import lobe
from tapwise.ambient.model.laplace import Search
from tapwise.core.numerics.arrays import Array
from tapwise.core.numerics.bessel import ORDERS
from tapwise.core.results.stored_form import quantity

BEARINGS = np.arange(0.0, 360, 5)


def direction_variables(search: Search, frequency: Array) -> dict[str, Any]:
    harmonics, measured = search.model.harmonics, search.model.coherency.frequency
    power = make_interp_spline(measured, _power(search), 1)(frequency.clip(*measured[[0, -1]]))
    resultant = np.abs(power @ np.exp(1j * np.radians(BEARINGS))) / power.sum(1)
    axis = np.degrees(harmonics.axis) % 180 if harmonics.is_line else np.nan
    return {
        "back_azimuth": quantity("back_azimuth", BEARINGS, "degrees"),
        "noise_power": quantity("frequency back_azimuth", power),
        "noise_direction": quantity("frequency", BEARINGS[power.argmax(1)], "degrees"),
        "one_sidedness": quantity("frequency", resultant),
        "line_azimuth": quantity("", axis, "degrees"),
    }


def _power(search: Search) -> Array:
    """(measured frequency, bearing), over its mean."""
    harmonics, blocks = search.model.harmonics, search.model.blocks
    value = {name: blocks.evaluate(name, search.parameters) for name in blocks}
    headings = np.radians(BEARINGS + 180)
    # Lanczos's factors keep the cut-off series from ringing.
    waves = harmonics.waves(headings) * np.sinc(harmonics.orders / (ORDERS + 1))
    power = np.exp(value["amplitude"]) * np.maximum(1 + 2 * value["harmonics"] @ waves.T, 0)
    if search.model.terms.has_beam:
        centres = [value["heading"]]
        if harmonics.is_line:
            centres.append(2 * harmonics.axis - value["heading"])
        lobes = [lobe(headings, centre, value["concentration"])[:, 0] for centre in centres]
        power += value["beam"].clip(min=0) * len(headings) * np.mean(lobes, axis=0)
    return power / power.mean(1, keepdims=True)
