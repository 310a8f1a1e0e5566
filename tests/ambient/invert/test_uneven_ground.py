"""Ground that differs across the array is not blamed on a station, and faults still are."""

from types import SimpleNamespace

import numpy as np
import pytest
from expect import warns
from stations import ring, true_velocity

import tapwise
from benchmarks.generators.noise_field import BAND, Lobe, Patch, Site, record
from benchmarks.scorecards.small_arrays import ACCUSATIONS, pooled, run, runs_saying, scores
from tapwise.ambient.invert import array_fit
from tapwise.ambient.invert.branches import Branch
from tapwise.ambient.invert.hypotheses import Fault, Hypothesis

pytestmark = pytest.mark.slow

POSITIONS = {f"S{k}": place for k, place in enumerate([(0, 0), *ring(20, 3), *ring(50, 4)])}


def site_with(contrast):
    """S4 stands in the patch, on the side away from the noise."""
    return Site(POSITIONS, true_velocity, Lobe(0.7, 270), 0.8, patch=Patch(47, 20, contrast))


@pytest.mark.parametrize("contrast", [-0.22, 0.2])
def test_a_station_in_a_patch_is_not_accused(contrast):
    site = site_with(contrast)
    result = tapwise.dispersion(record(site, 0), POSITIONS, band=BAND)
    assert not (result.different_sensor.any() or result.clock_offset.any())
    score = pooled([scores(result, site.path_velocity(result.frequency.values))])
    assert score["resolved"] > 90 and score["held"] > 90
    assert score["median error"] < 1 and score["median half-width"] < 6


def test_a_clock_is_named_beside_a_patch():
    site = site_with(-0.15)
    stream = record(site, 0)
    stream[2].stats.starttime += 0.05
    with warns("station-clock-offset", channel="XX.S2", is_sure=1):
        result = tapwise.dispersion(stream, POSITIONS, band=BAND)
    assert result.clock_offset[2] == pytest.approx(0.05, abs=0.004)
    assert np.count_nonzero(result.clock_offset) + result.different_sensor.sum() == 1
    assert pooled([scores(result, site.path_velocity(result.frequency.values))])["held"] > 90


def test_bands_hold_over_random_patches():
    """The quick version of benchmarks/scorecards/small_arrays.py."""
    layouts = ("triple", "line", "ring", "scatter")
    runs = [run(layout, noise, 0, None, True) for layout in layouts for noise in ("even", "strong")]
    assert pooled(runs)["held"] >= 90
    assert runs_saying(runs, *ACCUSATIONS) == 0


@pytest.mark.parametrize(
    ("odds", "is_away_from_j0", "order"),
    [
        (0.5, False, ["sound", "faulty"]),
        (50, False, ["faulty", "sound"]),
        (50, True, ["sound", "faulty"]),
        (1e3, False, ["faulty"]),
        (1e3, True, ["sound", "faulty"]),
        (1e5, True, ["faulty"]),
    ],
)
def test_sound_stations_stay_a_rival_until_ruled_out(odds, is_away_from_j0, order, monkeypatch):
    """`odds` favour the fault, with its prior counted."""
    faulty = Hypothesis((Fault(1, "clock", np.ones(3)),))
    search = SimpleNamespace(log_velocity=None)
    attempts = [
        array_fit.Attempt(Hypothesis(), None, [Branch(search, 0.0)]),
        array_fit.Attempt(faulty, None, [Branch(search, faulty.prior_cost + np.log(odds))]),
    ]
    monkeypatch.setattr(array_fit.Attempt, "refitted", lambda self, is_uneven: self)
    monkeypatch.setattr(array_fit, "overcounting", lambda search: 1)
    monkeypatch.setattr(array_fit, "excess_misfit", lambda search: 0)
    monkeypatch.setattr(array_fit, "_leads_away_from_j0", lambda *curves: is_away_from_j0)
    kept = array_fit.judged(attempts)
    names = ["faulty" if attempt.hypothesis.faults else "sound" for attempt in kept]
    assert names == order
    if "sound" in names:  # no less likely than the leader, so the band holds all of its own
        assert kept[names.index("sound")].log_evidence >= kept[0].log_evidence
