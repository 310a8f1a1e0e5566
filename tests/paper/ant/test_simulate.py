from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

from benchmarks.speed.plain import pair_by_pulse_loop
from tapwise.paper.ant.medium import expected_coherency, phase_velocity
from tapwise.paper.ant.simulate import draw_pulses, simulate_pairs
from tapwise.paper.shared.seeds import stream

FIELD = yaml.safe_load((Path(__file__).parents[3] / "config.yaml").read_text())["ant"]["field"]
FEW = FIELD | {"pulses": 700}


@pytest.mark.parametrize("changes", [{}, {"pulse_length": 7, "samples": 300}])
def test_compiled_kernel_equals_a_plain_loop(changes):
    field = FEW | changes
    assert_allclose(
        simulate_pairs(field, 5, range(3, 4))[0], pair_by_pulse_loop(field, 5, 3), atol=2e-6
    )


def test_a_pair_does_not_depend_on_its_shard():
    whole = simulate_pairs(FEW, 0, range(6))
    assert np.array_equal(whole[4:], simulate_pairs(FEW, 0, range(4, 6)))
    assert not np.allclose(whole[0], simulate_pairs(FEW, 1, range(1))[0])


def test_delays_of_distant_sources_are_those_of_plane_waves():
    pulses = draw_pulses(FEW | {"radius_range": [1e9, 2e9]}, stream(0))
    slowness = 1 / phase_velocity(pulses.frequencies, FIELD["velocity_anchors"])
    delay = -9000 * np.cos(np.linspace(0, 2 * np.pi, 700, endpoint=False)) * slowness * 20
    assert_allclose(pulses.starts[1] - pulses.starts[0], delay, atol=0.501)
    assert_allclose(
        phase_velocity(np.array([0.1, 1, 10]), FIELD["velocity_anchors"]), [3500, 3000, 1000]
    )


def test_expected_coherency_matches_the_simulation():
    records = simulate_pairs(FIELD | {"pulses": 2000}, 0, range(2500))
    first, second = np.fft.rfft(records * np.hanning(1200)).transpose(1, 0, 2)[:, :, 6:120]
    measured = np.mean(first.conj() * second, 0).real / np.mean(abs(first) ** 2, 0)
    assert (
        np.std(measured - expected_coherency(np.arange(6, 120) / 60, FIELD))
        < 0.022
        < measured.std() / 5
    )
