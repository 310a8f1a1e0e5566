"""Few stations in uneven noise, and wavefields that are not one clean mode."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from expect import warns
from numpy.testing import assert_allclose
from scipy.special import j0
from stations import LAYOUTS, fit, held, site_of, true_velocity, write, write_positions

from benchmarks.generators.noise_field import BAND, Lobe, faulty_record, record
from benchmarks.scorecards.small_arrays import pooled, run
from tapwise.ambient.invert.curve import Flag

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("noise", ["even", "strong"])
@pytest.mark.parametrize("layout", ["pair", "triple", "line", "ring"])
def test_bands_hold_on_random_arrays(layout, noise):
    """The quick version of benchmarks/scorecards/small_arrays.py."""
    scores = pooled([run(layout, noise, seed) for seed in range(2)])
    # Two stations cannot tell where strong noise comes from, and then resolve less.
    assert scores["resolved"] >= (30 if (layout, noise) == ("pair", "strong") else 80)
    assert scores["held"] >= 88
    if noise == "even":
        assert layout == "pair" or scores["median half-width"] <= 5


@pytest.mark.parametrize("lobe", [Lobe(0.5, 120, 4), Lobe(0.9, 300, 80)])
def test_the_direction_is_reported(lobe):
    result = fit(record(site_of("triangle", lobe), 0), "triangle")
    assert held(result) > 0.9
    assert abs(result.noise_direction.median() - lobe.source) <= 10
    assert result.one_sidedness.median() == pytest.approx(lobe.share, abs=0.12)
    assert np.isnan(result.line_azimuth)


def test_a_line_in_slanting_noise_holds_and_gives_both_bearings(cli, tmp_path):
    write(record(site_of("line", Lobe(0.8, 210)), 0), tmp_path / "data")
    xy = write_positions(tmp_path / "xy.txt", LAYOUTS["line"])
    _, printed = cli("dispersion", "data", "--coordinates", xy, "--band", *BAND, "-o", "c.nc")
    result = xr.load_dataset("c.nc")
    assert result.resolved.mean() > 0.5
    assert held(result) > 0.9
    assert "from 210° or 330°" in printed or "from 330° or 210°" in printed


def test_a_pair_in_broadside_noise_says_why_it_is_unresolved():
    with warns("curve-unresolved") as issued:
        result = fit(record(site_of("pair", Lobe(0.8, 0)), 0), "pair")
    assert "noise's direction" in issued[0].cure
    assert not result.resolved.any()
    assert (result["flags"] & Flag.NOISE_DIRECTION).any()


@pytest.mark.parametrize("layout", ["pair", "triangle", "line"])
def test_shared_noise_is_allowed_for(layout):
    stream = record(site_of(layout), 0)
    shared = record(site_of(layout), 1)[0].data
    for trace in stream:
        trace.data += 0.5 * shared
    with warns("shared-noise"):
        result = fit(stream, layout)
    assert result.shared_noise.mean() == pytest.approx(0.2, abs=0.04)
    assert result.resolved.mean() > 0.6
    assert held(result) > 0.9


def test_a_tone_is_masked():
    clean = record(site_of("pair"), 0)
    stream = clean.copy()
    for number, trace in enumerate(stream):
        trace.data += 3e4 * np.sin(12 * np.pi * trace.times() - 2 * number)
    with warns("tones-masked"):
        result = fit(stream, "pair")
    assert_allclose(result.tone, [6], atol=0.05)
    assert_allclose(result.velocity, fit(clean, "pair").velocity, rtol=0.02)


@pytest.mark.parametrize("layout", ["triangle", "four"])
def test_a_second_mode_is_flagged(layout):
    with warns("not-one-mode"):
        result = fit(faulty_record(site_of(layout), "second mode", 0), layout)
    flags = result["flags"].sel(frequency=slice(6.5, 10))
    assert flags.size > 20 and (flags & Flag.NOT_ONE_MODE).all()
    assert held(result) > 0.9


def test_each_pair_gets_its_own_curve(cli, tmp_path):
    """One pair's ground is 6% slower than the others', and another's 6% faster."""
    positions, factors = LAYOUTS["ring"], np.ones((7, 7))
    factors[[1, 4, 2, 5], [4, 1, 5, 2]] = 0.94, 0.94, 1.06, 1.06
    points = np.array(list(positions.values()))
    distance = np.linalg.norm(points[:, None] - points, axis=2)

    def coherency(frequency):
        return j0(
            2 * np.pi * (frequency / true_velocity(frequency))[:, None, None] * distance / factors
        )

    stream = record(site_of("ring")._replace(coherent=0.7), 0, 3600, coherency)
    write(stream, tmp_path / "data")
    xy = write_positions(tmp_path / "xy.txt", positions)
    options = ("--per-pair", "-o", "c.nc", "-o", "c.csv", "--plot")
    assert cli("dispersion", "data", "--coordinates", xy, "--band", *BAND, *options)[0] == 0

    result, table = xr.load_dataset("c.nc"), pd.read_csv("c.csv")
    truth = factors[np.triu_indices(7, 1)][:, None] * true_velocity(result.frequency.values)
    inside = (result.pair_velocity_lower < truth) & (truth < result.pair_velocity_upper)
    assert result.pair_resolved.mean() > 0.7
    assert inside.values[result.pair_resolved.values].mean() > 0.9
    ratio = (result.pair_velocity / result.velocity).sel(frequency=slice(4, 10)).median("frequency")
    assert_allclose(
        ratio.sel(pair=["XX.S1 XX.S4", "XX.S2 XX.S5", "XX.S3 XX.S6"]), [0.94, 1.06, 1], atol=0.025
    )
    whole, one = table[table["first"].isna()], table.query("first == 'XX.S1' and second == 'XX.S4'")
    for name in ("frequency", "velocity", "velocity_lower", "velocity_upper", "resolved", "flags"):
        assert_allclose(whole[name], result[name])
    assert_allclose(one.velocity, result.pair_velocity.sel(pair="XX.S1 XX.S4"))
    assert set(whole.reasons[whole["flags"] == 2]) == {"wavelength_too_long"}
