"""Which stations an array has, where they stand, and how their instruments respond."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import squareform

from tapwise.ambient.correlate.plan import VELOCITY_LIMITS
from tapwise.core.caller import option
from tapwise.core.findings import FindingType, report
from tapwise.core.numerics.arrays import Array
from tapwise.errors import TapwiseError
from tapwise.io.seismic.obspy_import import gps2dist_azimuth, obspy
from tapwise.io.seismic.placements import Listing, Position
from tapwise.io.seismic.sensors import Sensor

MOST_STATIONS = 64
MOST_WAVELENGTHS = 100
# A station is far off if it is this many times as far from the array's middle as the others are.
# Nested arrays grow by a factor of up to 10 from one ring to the next.
FAR = 30
# The others can do without it if they span a wave of this speed, in m/s, at the top of the band.
SOIL_VELOCITY = 150
STATION_FAR = FindingType(
    "station-far",
    "warning",
    "{channel} is left out: its position, {position}, is {metres:,.0f} m from the other stations, "
    "which lie within {span:,.0f} m of each other.",
    "Check its coordinates.",
)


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
        """A station's response from ground velocity to counts; or ones, if none were given."""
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


def pair_geometry(points: Array, units: str) -> tuple[Array, Array]:
    """Each pair's metres and azimuth in degrees, in the order of `numpy.triu_indices`."""
    first, second = (points[ends] for ends in np.triu_indices(len(points), 1))
    if units == "metres":
        east, north = (second - first).T
        return np.hypot(east, north), np.degrees(np.arctan2(east, north)) % 360
    lines = [gps2dist_azimuth(*a, *b)[:2] for a, b in zip(first, second, strict=True)]
    distance, azimuth = np.reshape(lines, (-1, 2)).T
    return distance, azimuth


def could_be_degrees(points: Array) -> bool:
    return bool(np.all(np.abs(points) <= [90, 360]))


def plausible_units(points: Array, frequency: float) -> str:
    """The two readings differ by a factor of 100,000, so at most one usually suits the band."""
    if not could_be_degrees(points):
        return "metres"
    shortest_wave, longest_wave = np.divide(VELOCITY_LIMITS, frequency)
    as_metres = squareform(pair_geometry(points, "metres")[0])
    near = ~_is_far(as_metres)
    if as_metres[near][:, near].max() < shortest_wave / 4:
        return "degrees"
    if np.median(pair_geometry(points, "degrees")[0]) > MOST_WAVELENGTHS * longest_wave:
        return "metres"
    raise TapwiseError(
        f"The coordinates could be metres or degrees. Say which with {option.units}."
    )


def without_far_stations(
    layout: list[Position], recorded: Mapping[str, Position], units: str, band: Sequence[float]
) -> list[Position]:
    """The positions that a wave of the band could reach. Others are reported, if they have data."""
    distance = squareform(pair_geometry(np.array(layout), units)[0])
    reach = MOST_WAVELENGTHS * VELOCITY_LIMITS[1] / band[0]
    is_far = _is_far(distance) | (len(layout) == 2 and distance.max() > reach)
    if is_far.all():
        places = " and ".join(f"{name} at {_written(place)}" for name, place in recorded.items())
        raise TapwiseError(
            f"The stations, {places}, are {distance.max() / 1000:,.0f} km apart, which no wave of "
            "this band crosses. Correct their coordinates, or lower the band."
        )
    span, gap = distance[~is_far][:, ~is_far].max(), distance[:, ~is_far].min(1)
    is_far &= (gap > reach) | (span > SOIL_VELOCITY / band[1])
    gaps = {place: metres for place, metres, far in zip(layout, gap, is_far, strict=True) if far}
    far_off = {name: place for name, place in recorded.items() if place in gaps}
    if beyond := [
        f"{name}, {_written(place)}, is {gaps[place] / 1000:,.0f} km from the other stations"
        for name, place in far_off.items()
        if gaps[place] > reach
    ]:
        raise TapwiseError(
            f"The position of {'; and that of '.join(beyond)}. Correct the coordinates, or leave "
            "those records out."
        )
    for name, place in far_off.items():
        report(STATION_FAR(name, position=_written(place), metres=gaps[place], span=span))
    return [place for place in layout if place not in gaps]


def _is_far(distance: Array) -> Array:
    """Those beyond the first large jump in distance from the most central station.

    More than half of the stations always remain.
    """
    radius = distance[np.argmin(distance.sum(1))]
    rising = np.sort(radius)[len(radius) // 2 :]
    before_jumps = rising[:-1][(rising[1:] > FAR * rising[:-1]) & (rising[:-1] > 0)]
    return radius > before_jumps.min(initial=np.inf)


def _written(position: Position) -> str:
    return "({:.10g}, {:.10g})".format(*position)
