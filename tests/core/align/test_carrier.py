"""A receiver's delay, carrier offset, leak, start-up and clock."""

import numpy as np
import pytest
from expect import codes, only
from numpy.testing import assert_allclose

import tapwise
from benchmarks.generators import radio
from benchmarks.generators.radio import normal, qpsk
from tapwise.core.align.alignment import align
from tapwise.core.numerics.arrays import rotation
from tapwise.core.options import Options
from tapwise.core.records.resampling import resampled
from tapwise.core.records.timing.indexes import paired_by_index

TAPS = np.array([1, 0.5j, -0.3, 0.1 + 0.1j])


def received(rng, u, offset, delay=0, noise=0.05):
    y = np.convolve(np.roll(u, delay), TAPS)[: len(u)]
    return y * rotation(offset, len(u)) + noise * normal(rng, len(u))


def aligned(u, y):
    return align(paired_by_index(u, y, None), Options(), None)


@pytest.mark.parametrize(
    ("offset", "delay", "noise"), [(0.003, 700, 0.05), (-0.31, -40, 0.05), (0.02, 90, 3.0)]
)
def test_delay_and_offset_are_found_together(rng, offset, delay, noise):
    u = qpsk(rng, 4000)
    found = aligned(u, received(rng, u, offset, delay, noise))
    assert found.survey.span.peak == delay
    assert found.carrier.offset == pytest.approx(offset, abs=4 * found.carrier.std)
    least = noise / np.linalg.norm(TAPS) * np.sqrt(1.5 / 4000**3) / np.pi  # Cramér and Rao's bound
    assert 0.8 * least < found.carrier.std < 5 * least


def test_the_offsets_deviation_is_its_scatter_under_noise_and_phase_noise(rng):
    for wander, least in ((0.0, 0.6), (0.01, 0.3)):
        z = []
        for _ in range(20):
            u, phase = qpsk(rng, 1000), np.cumsum(rng.normal(0, wander, 1000))
            carrier = aligned(u, received(rng, u, 0.01, noise=0.2) * np.exp(1j * phase)).carrier
            z.append((carrier.offset - 0.01) / carrier.std)
        assert least < np.sqrt(np.mean(np.square(z))) < 1.4


@pytest.mark.parametrize("spread", [5e-5, 2e-4, 3e-3])
@pytest.mark.slow
def test_fading_alone_is_no_offset_and_its_centre_is_one(rng, spread):
    """Over many draws: a slow fade can turn steadily for a whole record, as an offset does."""
    false_offsets, z = 0, []
    for _ in range(25):
        u = qpsk(rng, 4000)
        h = radio.faded(rng, [radio.Path(lag, 0.5**lag, spread) for lag in range(3)], 4000)
        y = radio.through(u, h) + 0.1 * normal(rng, 4000)
        false_offsets += aligned(u, y).carrier.offset != 0
        carrier = aligned(u, y * rotation(0.03, 4000)).carrier
        z.append((carrier.offset - 0.03) / carrier.std)
    assert false_offsets <= 1
    assert 0.2 < np.sqrt(np.mean(np.square(z))) < 1.8


def test_a_repeating_chirp_takes_the_smallest_delay_and_offset(rng):
    time = np.arange(4000) % 139
    u = np.exp(1j * np.pi * 25 * time * (time + 1) / 139)
    found = aligned(u, received(rng, u, 5e-4, delay=-9))
    assert (found.survey.span.peak, found.carrier.offset) == (-9, pytest.approx(5e-4, abs=1e-6))
    assert only(found, "delay-periodic").values == {"period": 139}


def test_a_packet_that_is_cut_off_at_its_ends_is_no_step(rng):
    for _ in range(10):
        u = qpsk(rng, 3000, 8) * (np.abs(np.arange(3000) - 1500) < 1000)
        assert aligned(u, received(rng, u, 0.002)).carrier.offset == pytest.approx(0.002, abs=1e-5)


def test_a_two_level_input_has_no_period(rng):
    u = rng.choice([-1.0, 1.0], 3000)
    assert aligned(u, u + rng.normal(0, 0.1, 3000)).survey.period is None


def test_a_clock_drift_is_found_beside_the_offset(rng):
    u = qpsk(rng, 30_000)
    slow = resampled(np.convolve(u, TAPS)[:30_000, None], 1 / (1 + 150e-6), 30_000)[:, 0]
    found = aligned(u, slow * rotation(0.004, 30_000) + 0.05 * normal(rng, 30_000))
    assert 1e6 * found.drift.rate == pytest.approx(150, abs=1)
    assert found.carrier.offset == pytest.approx(0.004, abs=1e-6)


@pytest.mark.parametrize("estimate", [tapwise.fit, tapwise.track])
def test_predict_puts_back_the_offset_and_the_receivers_level(rng, estimate):
    u = qpsk(rng, 3000)
    y = received(rng, u, -0.012, delay=300) + 0.4 - 0.2j
    y[:310] = np.nan
    posterior = estimate(u, y, sample_rate=1e4)
    stored, at = posterior.to_dataset(), 300 - posterior.lags[0]
    assert float(stored.carrier_offset) == pytest.approx(
        -120, abs=4 * float(stored.carrier_offset_std)
    )
    assert only(posterior, "carrier-offset").values["offset"] == float(stored.carrier_offset)
    assert np.nanstd(y - posterior.predict(u).mean) == pytest.approx(0.05, rel=0.05)
    turns = rotation(-0.012, 3000)[:, None] if estimate is tapwise.track else 1
    error = np.abs(posterior.mean[..., at : at + 4] - turns * TAPS)
    assert np.all(error < 3.5 * posterior.std[..., at : at + 4])
    assert error.max() < 0.01


def test_a_receivers_start_up_is_left_out_but_a_delay_is_none(rng):
    u = qpsk(rng, 2000)
    y = received(rng, u, 0.003)
    late = aligned(u, np.append(0.05 * normal(rng, 30), y[:-30]))
    assert "receiver-start-up" not in codes(late)
    y[:24] = 0
    found = aligned(u, y)
    assert only(found, "receiver-start-up").values["rows"] >= 24
    assert_allclose(np.abs(found.outputs.arrays[0][40:, 0]), np.abs(y[40:]))
    assert np.isnan(found.outputs.arrays[0][:24]).all()
