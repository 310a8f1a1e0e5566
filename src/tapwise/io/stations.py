"""Where the stations are, and how their instruments respond."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tapwise.ambient.plan import VELOCITY_LIMITS
from tapwise.core.arrays import Array
from tapwise.errors import TapwiseError
from tapwise.io.coordinates import read_positions
from tapwise.io.obspy_import import gps2dist_azimuth, obspy
from tapwise.io.text import require_file
from tapwise.io.waveforms import Archive, channel_id

MOST_WAVELENGTHS = 100
MOST_STATIONS = 64


@dataclass(frozen=True)
class Survey:
    """`positions` are (x, y) in metres or (latitude, longitude) in degrees.

    `channels` names the channel that each station's records come from.
    """

    positions: dict[str, tuple[float, float]]
    units: str
    inventory: Any
    channels: dict[str, str]

    @property
    def has_responses(self) -> bool:
        return self.inventory is not None

    def distances(self, names: Sequence[str]) -> Array:
        """Metres between each pair of `names`, in the order of `numpy.triu_indices`."""
        points = np.array([self.positions[name] for name in names]).reshape(-1, 2)
        return _distances(points, self.units)

    def response(self, station: str, time: float, frequency: Array) -> Array:
        """From ground velocity to counts, or ones without instrument responses."""
        if not self.has_responses:
            return np.ones(len(frequency))
        name = self.channels[station]
        try:
            response = self.inventory.get_response(name, obspy.UTCDateTime(time))
            return response.get_evalresp_response_for_frequencies(frequency, output="VEL")
        except Exception as error:  # ObsPy raises plain Exception
            raise TapwiseError(
                f"The StationXML has responses, but no usable one for {name} at "
                f"{obspy.UTCDateTime(time)}. Add it, or give the positions as a table."
            ) from error


def locate(
    archive: Archive,
    coordinates: Any,
    units: str | None,
    highest_frequency: float,
    *,
    part_of_survey: bool,
) -> Survey:
    """`coordinates` is a file, an Inventory, a mapping or None. SAC headers fill in for the last.

    With `part_of_survey`, stations that are listed but have no records here are kept too.
    """
    if units not in (None, "metres", "degrees"):
        raise TapwiseError(f"units must be metres or degrees, not {units!r}.")
    given, stated, inventory = _given_positions(coordinates)
    units = stated if inventory is not None else units or stated
    positions, missing = {}, []
    for station, pieces in archive.pieces.items():
        name = _matching_name(station, given)
        headers = [piece.stats.get("sac", {}) for piece in pieces]
        located = [
            (float(h["stla"]), float(h["stlo"])) for h in headers if "stla" in h and "stlo" in h
        ]
        if name is not None:
            positions[station] = given.pop(name)
        elif located and units == "degrees":
            positions[station] = located[0]
        else:
            missing.append(station)
    if missing:
        raise TapwiseError(
            f"There are no coordinates for {', '.join(missing)}. Add them to the table or "
            "StationXML given as --coordinates, or leave those records out."
        )
    if part_of_survey:
        positions |= given
    if not 2 <= len(positions) <= MOST_STATIONS:
        raise TapwiseError(
            f"Dispersion needs vertical records of 2 to {MOST_STATIONS} stations, and these are of "
            f"{len(positions)}: {', '.join(positions) or 'none'}."
        )
    points = np.array(list(positions.values()))
    units = units or _plausible_units(points, highest_frequency)
    if units == "degrees" and not _could_be_degrees(points):
        raise TapwiseError(
            "The coordinates are out of range for degrees. Give latitude, then longitude."
        )
    channels = [
        channel for network in inventory or [] for station in network for channel in station
    ]
    has_responses = any(
        own.response is not None and own.response.response_stages for own in channels
    )
    recorded = {station: channel_id(own[0].stats) for station, own in archive.pieces.items()}
    return Survey(positions, units, inventory if has_responses else None, recorded)


def _given_positions(coordinates: Any) -> tuple[dict[str, tuple[float, float]], str | None, Any]:
    if coordinates is None:
        return {}, "degrees", None
    if isinstance(coordinates, str | os.PathLike):
        path = Path(coordinates)
        require_file(path)
        with path.open("rb") as file:
            if not file.read(200).lstrip(b"\xef\xbb\xbf \r\n\t").startswith(b"<"):
                return *read_positions(path), None
            file.seek(0)
            try:
                coordinates = obspy.read_inventory(file, format="STATIONXML")
            except Exception as error:
                raise TapwiseError(
                    f"Cannot read {path} as StationXML: {error}. Replace it."
                ) from error
    if isinstance(coordinates, obspy.Inventory):
        positions = {
            f"{network.code}.{station.code}": (float(station.latitude), float(station.longitude))
            for network in coordinates
            for station in network
        }
        return positions, "degrees", coordinates
    try:
        assert isinstance(coordinates, Mapping)
        points = np.asarray_chkfinite([point[:2] for point in coordinates.values()], float)
        return (
            {str(name): (x, y) for name, (x, y) in zip(coordinates, points, strict=True)},
            None,
            None,
        )
    except (AssertionError, TypeError, ValueError):
        raise TapwiseError(
            "coordinates must be a file, an ObsPy Inventory, or a mapping from each station's name "
            "to two numbers."
        ) from None


def _matching_name(station: str, given: Mapping[str, object]) -> str | None:
    """Tables write NET.STA, NET_STA or only STA."""
    parts = {name: name.upper().replace("_", ".").split(".")[:2] for name in given}
    wanted = station.upper().replace("_", ".").split(".")
    exact = [name for name, own in parts.items() if own == wanted]
    loose = [
        name
        for name, own in parts.items()
        if own[-1] == wanted[-1] and 1 in (len(own), len(wanted))
    ]
    return next(iter(exact + loose), None)


def _distances(points: Array, units: str) -> Array:
    first, second = (points[own] for own in np.triu_indices(len(points), 1))
    if units == "metres":
        return np.hypot(*(first - second).T)
    return np.array([gps2dist_azimuth(*a, *b)[0] for a, b in zip(first, second, strict=True)])


def _could_be_degrees(points: Array) -> bool:
    return bool(np.all(np.abs(points) <= [90, 360]))


def _plausible_units(points: Array, frequency: float) -> str:
    """The two readings differ by a factor of 100,000, so at most one usually suits the band."""
    if not _could_be_degrees(points):
        return "metres"
    shortest_wave, longest_wave = np.divide(VELOCITY_LIMITS, frequency)
    if _distances(points, "metres").max() < shortest_wave / 4:
        return "degrees"
    if np.median(_distances(points, "degrees")) > MOST_WAVELENGTHS * longest_wave:
        return "metres"
    raise TapwiseError("The coordinates could be metres or degrees. Say which with --units.")
