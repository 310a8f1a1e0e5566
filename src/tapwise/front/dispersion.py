"""`tapwise.dispersion`: Rayleigh phase velocity from ambient noise."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from tapwise.ambient.fit_sums import ESTIMATORS, fit_sums
from tapwise.ambient.plan import make_plan, rising_pair
from tapwise.ambient.sums import sum_pairs
from tapwise.core.arrays import Array
from tapwise.errors import TapwiseError
from tapwise.io.coordinates import read_reference

if TYPE_CHECKING:
    from tapwise.io.waveforms import Piece


def dispersion(
    stream: Any,
    coordinates: Any = None,
    *,
    band: Sequence[float],
    units: str | None = None,
    velocity_range: Sequence[float] | None = None,
    reference: Any = None,
    one_bit: bool = False,
    estimator: str = "mir",
) -> xr.Dataset:
    """Fit one curve c(f) to all pairs through Re S(f) = A(f) · J0(2πfd / c(f)) (Aki 1957).

    Args:
        stream: An ObsPy Stream with two or more stations. It is not changed.
        coordinates: A table or StationXML file, an ObsPy Inventory, or a mapping from station to
            (x, y) or (latitude, longitude). Without it, SAC headers are used. An inventory's
            responses are removed.
        band: The lowest and highest frequency, in Hz.
        units: "metres" or "degrees", where the coordinates leave it in doubt.
        velocity_range: The velocities to search, in m/s.
        reference: A prior curve, as a file or as rows of (Hz, m/s).
        one_bit: Whether to reduce the signals to their signs.
        estimator: The response behind `velocity`: "mir" (Bayesian) or "ccf" (whitened stack).

    Returns:
        `velocity`, `velocity_lower` and `velocity_upper` (95%) in m/s over `frequency` in Hz,
        `resolved` and `flags`, both responses of each pair, and a tally of the windows.
    """
    # Imported here, so that `from tapwise import *` works without ObsPy.
    from tapwise.io.waveforms import pieces_of_stream

    return dispersion_of(
        pieces_of_stream(stream),
        coordinates,
        band=band,
        units=units,
        velocity_range=velocity_range,
        reference=reference,
        one_bit=one_bit,
        estimator=estimator,
    )


def dispersion_of(
    pieces: "list[Piece]", coordinates: Any, *, reference: Any, estimator: str, **options: Any
) -> xr.Dataset:
    """`dispersion` for the pieces of a Stream or of files. `options` go to `sum_records`."""
    if estimator not in ESTIMATORS:
        raise TapwiseError(f"The estimator is {' or '.join(ESTIMATORS)}, not {estimator!r}.")
    curve = reference_curve(reference)
    sums = sum_records(pieces, coordinates, **options)
    return fit_sums(sums, estimator=estimator, reference=curve)


def sum_records(
    pieces: "list[Piece]",
    coordinates: Any,
    *,
    band: Sequence[float],
    units: str | None,
    velocity_range: Sequence[float] | None,
    one_bit: bool,
    part_of_survey: bool = False,
) -> xr.Dataset:
    """With `part_of_survey`, the plan suits every listed station, so that days can be added."""
    from tapwise.io.stations import locate
    from tapwise.io.waveforms import Archive

    limits = rising_pair(band, "band", "Hz")
    archive = Archive(pieces, limits[1])
    survey = locate(archive, coordinates, units, limits[1], part_of_survey=part_of_survey)
    plan = make_plan(limits, survey.distances(list(survey.positions)), velocity_range)
    if not part_of_survey:
        archive.require_overlap()
    return sum_pairs(archive, survey, plan, one_bit=one_bit)


def reference_curve(reference: Any) -> Array | None:
    if reference is None:
        return None
    if isinstance(reference, str | os.PathLike):
        reference = read_reference(Path(reference))
    try:
        curve = np.asarray_chkfinite(reference, float)
        if curve.ndim != 2 or curve.shape[1] != 2 or len(curve) < 2 or curve.min() <= 0:
            raise ValueError
    except (TypeError, ValueError):
        raise TapwiseError(
            "The reference curve must be two or more rows of positive (Hz, m/s). Correct it."
        ) from None
    return curve[curve[:, 0].argsort()]
