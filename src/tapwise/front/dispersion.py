"""`tapwise.dispersion`: Rayleigh phase velocity from ambient noise."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from tapwise.ambient.correlate.plan import make_plan, rising_pair
from tapwise.ambient.correlate.sums import sum_pairs
from tapwise.ambient.fit_sums import ESTIMATORS, fit_sums
from tapwise.core.findings import gathered, with_findings
from tapwise.core.numerics.arrays import Array
from tapwise.errors import TapwiseError
from tapwise.io.seismic.placements import read_reference

if TYPE_CHECKING:
    from tapwise.io.seismic.waveforms import Piece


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
    channel: str | None = None,
    sample_rate: float | None = None,
    per_pair: bool = False,
) -> xr.Dataset:
    """Measure the phase velocity of Rayleigh waves from ambient seismic noise.

    One curve is fitted to the complex coherency of all station pairs (Aki 1957, Cox 1973).

    Parameters
    ----------
    stream : obspy.Stream, path, list of paths, or table of shape (time, sensor)
        The records of two or more stations. Folders are searched. Nothing given is changed.
    coordinates : path, obspy.Inventory or mapping, optional
        A table, StationXML, or a mapping from each station to (x, y) in metres or (latitude,
        longitude) in degrees. By default the records' headers are used. If StationXML holds the
        instruments' responses, they are removed.
    band : (float, float)
        The lowest and highest frequency, in Hz.
    units : {"metres", "degrees"}, optional
        Needed only where the coordinates leave it in doubt.
    velocity_range : (float, float), optional
        The velocities to search, in m/s.
    reference : path or array_like of shape (points, 2), optional
        A prior curve, as rows of Hz and m/s.
    one_bit : bool
        Whether to reduce the signals to their signs.
    estimator : {"mir", "ccf"}
        The response behind `velocity`: the Bayesian one, or the stack of whitened correlations.
    channel : str, optional
        The vertical channel's name, or its ending, if it is not recognised.
    sample_rate : float, optional
        In Hz, for a table that has no times.
    per_pair : bool
        Whether each pair also gets a curve, with the array's as its prior.

    Returns
    -------
    xarray.Dataset
        `velocity`, with its 95% band `velocity_lower` to `velocity_upper`, in m/s over `frequency`
        in Hz. Use it only where `resolved` is true. The attribute `findings` holds the warnings and
        notes as JSON. docs/outputs.md describes the other variables.

    Raises
    ------
    TapwiseError
        If the records or the coordinates cannot be used.

    Examples
    --------
    Plane waves of 300 m/s cross three stations from all sides:

    >>> rng, frequency = np.random.default_rng(0), np.fft.rfftfreq(15_000, 1 / 50)
    >>> places = {"1": (0, 0), "2": (40, 0), "3": (15, 30)}
    >>> headings = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    >>> seconds = np.array([*places.values()]) @ [np.cos(headings), np.sin(headings)] / 300
    >>> waves = np.fft.rfft(rng.standard_normal((60, 15_000)))
    >>> arrivals = waves * np.exp(-2j * np.pi * frequency * seconds[..., None])
    >>> table = np.fft.irfft(arrivals.sum(1)).T + 3 * rng.standard_normal((15_000, 3))
    >>> curve = tapwise.dispersion(table, places, band=(2, 10), units="metres", sample_rate=50)
    >>> print(curve.velocity.sel(frequency=6, method="nearest").values.round(-1))
    300.0
    """
    if estimator not in ESTIMATORS:
        raise TapwiseError(f"The estimator is {' or '.join(ESTIMATORS)}, not {estimator!r}.")
    curve = reference_curve(reference)
    sums = sum_records(
        stream, coordinates, band, units, velocity_range, one_bit, channel, sample_rate
    )
    return fit_sums(sums, estimator=estimator, reference=curve, per_pair=per_pair)


def pieces_of(records: Any, sample_rate: float | None) -> "list[Piece]":
    # Imported here, so that `from tapwise import *` works without ObsPy.
    from tapwise.io.seismic.multichannel import stream_of_table
    from tapwise.io.seismic.obspy_import import obspy
    from tapwise.io.seismic.waveforms import pieces_of_files, pieces_of_stream

    if isinstance(records, obspy.Stream):
        return pieces_of_stream(records)
    paths = records if isinstance(records, list | tuple) else [records]
    if all(isinstance(path, str | os.PathLike) for path in paths):
        return pieces_of_files(list(map(Path, paths)), sample_rate)
    return pieces_of_stream(stream_of_table(records, sample_rate))


def sum_records(
    records: Any,
    coordinates: Any,
    band: Sequence[float],
    units: str | None,
    velocity_range: Sequence[float] | None,
    one_bit: bool,
    channel: str | None = None,
    sample_rate: float | None = None,
    part_of_survey: bool = False,
) -> xr.Dataset:
    """With `part_of_survey`, the plan suits every listed station, so that days can be added."""
    from tapwise.io.seismic.archive import Archive
    from tapwise.io.seismic.placements import listing_of
    from tapwise.io.seismic.sensors import find_sensors
    from tapwise.io.seismic.stations import array_of

    limits = rising_pair(band, "band", "Hz")
    with gathered() as findings:
        pieces = pieces_of(records, sample_rate)
        listing = listing_of(coordinates, units, pieces)
        sensors = find_sensors(pieces, listing, channel, limits[1], whole=part_of_survey)
        array = array_of(sensors, listing, limits, whole=part_of_survey)
    archive = Archive(list(array.sensors.values()))
    plan = make_plan(limits, array.geometry(array.layout)[0], velocity_range)
    if not part_of_survey:
        archive.require_overlap()
    return with_findings(sum_pairs(archive, array, plan, one_bit=one_bit), findings)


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
