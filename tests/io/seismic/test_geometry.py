"""A position that is far off is named before any record is correlated."""

import numpy as np
import pytest
from expect import warns
from stations import BAND, POSITIONS, simulate

import tapwise
from tapwise.front.dispersion import sum_records
from tapwise.io.seismic.stations import without_far_stations

IN_DEGREES = {name: (47 + y / 111e3, 8 + x / 76e3) for name, (x, y) in POSITIONS.items()}
IN_UTM = {name: (465_000 + x, 5_247_000 + y) for name, (x, y) in POSITIONS.items()}


@pytest.mark.parametrize("count", [2, 3, 5])
@pytest.mark.parametrize(
    ("places", "units"), [(IN_DEGREES, "degrees"), (IN_DEGREES, None), (IN_UTM, None)]
)
def test_a_station_left_at_zero_is_named(places, units, count, monkeypatch):
    monkeypatch.setattr("tapwise.front.dispersion.sum_pairs", None)
    if (count, places, units) == (2, IN_DEGREES, None):
        units = "degrees"  # as metres, the pair would be a plausible 48 m apart
    with pytest.raises(tapwise.TapwiseError, match=r"XX\.B(,| at) \(0, 0\).* km"):
        stream = simulate(0, seconds=60)[:count]
        tapwise.dispersion(stream, places | {"B": (0, 0)}, band=BAND, units=units)


def test_two_stations_left_at_zero_are_both_named():
    with pytest.raises(tapwise.TapwiseError, match=r"XX\.B.*XX\.D"):
        tapwise.dispersion(simulate(0, seconds=60), IN_UTM | {"B": (0, 0), "D": (0, 0)}, band=BAND)


def test_a_distant_station_is_left_out():
    stream = simulate(0, seconds=200)
    with warns("station-far", channel="XX.D"):
        sums = sum_records(stream, POSITIONS | {"D": (7000, 75)}, BAND, "metres", None, False)
    without = sum_records(stream[:3] + stream[4:], POSITIONS, BAND, "metres", None, False)
    assert sums.equals(without)


@pytest.mark.parametrize(
    ("east", "band"),
    [([0, 5, -5, 50, -50, 500, -500], (1, 20)), ([0, 10, 20, 80_000], (0.02, 0.25))],
    ids=["nested", "regional"],
)
def test_sound_layouts_keep_every_station(east, band):
    layout = [(x, np.sqrt(abs(x))) for x in east]
    assert without_far_stations(layout, dict(enumerate(layout)), "metres", band) == layout
