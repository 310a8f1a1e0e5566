"""Faults at one station are named, and corrected where the data determine them."""

import numpy as np
import pytest
from expect import warns
from stations import fit, held, site_of

from benchmarks.generators.noise_field import Lobe, record
from benchmarks.scorecards import small_arrays

pytestmark = pytest.mark.slow


def assert_right(result):
    assert result.resolved.mean() > 0.75
    assert held(result) > 0.9


@pytest.mark.parametrize(
    ("layout", "reversed_ones"),
    [("pair", [1]), ("triangle", [0]), ("four", [1]), ("line", [1, 3, 7])],
)
def test_reversed_polarity(layout, reversed_ones):
    stream = record(site_of(layout), 0)
    for number in reversed_ones:
        stream[number].data *= -1
    with warns("station-reversed", is_sure=1):
        result = fit(stream, layout)
    assert np.flatnonzero(result["reversed"]).tolist() == reversed_ones
    assert_right(result)


@pytest.mark.parametrize(
    ("layout", "offset", "lobe"), [("pair", 0.4, 0), ("four", -0.03, 0.3), ("ring", 0.9, 0.3)]
)
def test_a_clock_offset(layout, offset, lobe):
    stream = record(site_of(layout, Lobe(lobe, 40)), 0)
    stream[1].stats.starttime += offset
    with warns("station-clock-offset", channel="XX.S1", is_sure=1) as issued:
        result = fit(stream, layout)
    assert issued[0].values["seconds"] == result.clock_offset[1]
    assert ("ahead" if offset > 0 else "behind") in issued[0].message
    assert result.clock_offset[1] == pytest.approx(offset, abs=0.003)
    assert_right(result)


def test_a_clock_in_one_sided_noise_is_not_taken_for_a_sensor():
    stream = record(site_of("four", Lobe(0.7, 180)), 0)
    stream[1].stats.starttime -= 0.05
    with warns("station-clock-offset", channel="XX.S1"):
        result = fit(stream, "four")
    assert result.clock_offset.values == pytest.approx([0, -0.05, 0, 0], abs=0.003)
    assert not result.different_sensor.any()


@pytest.mark.parametrize(("layout", "corner"), [("pair", 4.5), ("triangle", 10), ("ring", 2)])
def test_a_geophone_among_broadband_sensors(layout, corner):
    stream = record(site_of(layout), 0)
    s = 1j * np.fft.rfftfreq(len(stream[1]), stream[1].stats.delta) / corner
    stream[1].data = np.fft.irfft(np.fft.rfft(stream[1].data) * s**2 / (s**2 + 1.2 * s + 1))
    with warns("station-sensor-differs", channel="XX.S1", is_sure=1):
        result = fit(stream, layout)
    assert np.flatnonzero(result.different_sensor).tolist() == [1]
    assert_right(result)


def test_a_noisier_station_is_used_without_a_word():
    stream = record(site_of("four"), 0)
    stream[1].data += record(site_of("four"), 1)[0].data
    assert_right(fit(stream, "four"))


@pytest.mark.parametrize("layout", ["triangle", "ring"])
def test_a_clock_that_is_far_off_leaves_its_station_out(layout):
    stream = record(site_of(layout), 0)
    stream[1].stats.starttime += 18
    with warns("station-incoherent", channel="XX.S1"):
        result = fit(stream, layout, per_pair=True)
    assert held(result) > 0.9
    assert not result.pair_resolved.sel(pair="XX.S0 XX.S1").any()


@pytest.mark.parametrize(
    ("layout", "noise", "seed", "fault"),
    [
        ("scatter", "even", 109, "clock 50 ms"),
        ("ring", "strong", 1023, "clock 50 ms"),
        ("triple", "strong", 1002, "polarity"),
    ],
)
def test_a_fault_is_found_although_it_draws_the_first_fit_to_a_wrong_curve(
    layout, noise, seed, fault
):
    run = small_arrays.run(layout, noise, seed, fault)
    assert small_arrays.runs_saying([run], small_arrays.CODES[fault])
    assert run.resolved.mean() > 0.8
    assert run.held[run.resolved].mean() > 0.9
