"""Which stations an array has, where they stand, and how their instruments respond."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from tapwise.core.caller import option
from tapwise.core.numerics.arrays import Array
from tapwise.errors import TapwiseError
from tapwise.io.seismic.geometry import (
    could_be_degrees,
    pair_geometry,
    plausible_units,
    without_far_stations,
)
from tapwise.io.seismic.obspy_import import obspy
from tapwise.io.seismic.placements import Listing, Position
from tapwise.io.seismic.sensors import Sensor

MOST_STATIONS = 64


@dataclass(frozen=True)
class StationArray:
    """Positions are (x, y) in metres or (latitude, longitude) in degrees.

    `layout` holds the positions that the windows must suit.
    """

    sensors: dict[str, Sensor]
    layout: list[Position]
    units: str
    has_responses: bool

    @property
    def positions(self) -> dict[str, Position]:
        return {name: sensor.position for name, sensor in self.sensors.items()}

    @property
    def channels(self) -> dict[str, str]:
        return {name: sensor.channel for name, sensor in self.sensors.items()}

    def geometry(self, positions: Iterable[Position]) -> tuple[Array, Array]:
        """Each pair's metres and azimuth in degrees, in the order of `numpy.triu_indices`."""
        return pair_geometry(np.array(list(positions)).reshape(-1, 2), self.units)

    def response(self, station: str, time: float, frequency: Array) -> Array:
        """From ground velocity to counts, or ones without instrument responses."""
        if not self.has_responses:
            return np.ones(len(frequency))
        sensor = self.sensors[station]
        try:
            response = next(
                epoch.response for epoch in sensor.by_epoch if epoch.start <= time <= epoch.end
            )
            return response.get_evalresp_response_for_frequencies(frequency, output="VEL")
        except Exception as error:  # ObsPy raises plain Exception
            raise TapwiseError(
                f"The StationXML has responses, but no usable one for {sensor.channel} at "
                f"{obspy.UTCDateTime(time)}. Add it, or give the positions as a table."
            ) from error


def array_of(
    sensors: Sequence[Sensor], listing: Listing, band: Sequence[float], *, whole: bool
) -> StationArray:
    """The `whole` array's layout includes stations that are listed but have no records here."""
    layout = [sensor.position for sensor in sensors]
    if whole:
        layout = list(dict.fromkeys(listing.positions + layout))
    if not 2 <= len(layout) <= MOST_STATIONS:
        names = ", ".join(sensor.name for sensor in sensors) or "none"
        raise TapwiseError(
            f"Dispersion needs vertical records of 2 to {MOST_STATIONS} stations, and these are of "
            f"{len(layout)}: {names}. If the vertical has another name, give {option.channel}."
        )
    units = listing.units or plausible_units(np.array(layout), band[1])
    if units == "degrees" and not could_be_degrees(np.array(layout)):
        raise TapwiseError(
            "The coordinates are out of range for degrees. Give latitude, then longitude."
        )
    recorded = {sensor.name: sensor.position for sensor in sensors}
    layout = without_far_stations(layout, recorded, units, band)
    kept = {sensor.name: sensor for sensor in sensors if sensor.position in layout}
    return StationArray(kept, layout, units, listing.has_responses)
