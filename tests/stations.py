"""Simulated stations in a diffuse field of dispersive surface waves."""

import numpy as np
import obspy
from scipy.special import j0

import tapwise
from benchmarks.generators.noise_field import Lobe, Site

START = obspy.UTCDateTime(2024, 3, 1, 10)
POSITIONS = {"A": (0, 0), "B": (35, 5), "C": (-10, 60), "D": (70, 75), "E": (-45, -20)}
BAND = (2, 10)


def ring(radius, count):
    angles = 2 * np.pi * np.arange(count) / count
    return list(zip(radius * np.cos(angles), radius * np.sin(angles), strict=True))


LAYOUTS = {
    name: {f"S{number}": point for number, point in enumerate(points)}
    for name, points in {
        "pair": [(0, 0), (36, 0)],
        "triangle": ring(24, 3),
        "four": [(0, 0), *ring(26, 3)],
        "ring": [(0, 0), *ring(26, 6)],
        "line": [(8 * number, 0) for number in range(9)],
    }.items()
}


def site_of(layout, lobe=None):
    return Site(LAYOUTS[layout], true_velocity, lobe or Lobe(), 0.8)


def fit(stream, layout, **options):
    return tapwise.dispersion(stream, LAYOUTS[layout], band=BAND, **options)


def held(result):
    """The share of the resolved frequencies at which the band holds the truth."""
    truth = true_velocity(result.frequency)
    assert result.resolved.sum() >= 10, "too few frequencies are resolved to judge the band"
    return ((result.velocity_lower < truth) & (truth < result.velocity_upper))[
        result.resolved
    ].mean()


def true_velocity(frequency):
    return 220 + 500 / (1 + (frequency / 3) ** 2)


def simulate(
    seed, *, seconds=1200, coherent=0.7, rates=None, late=None, start=START, positions=POSITIONS
):
    """`rates` and `late` (the first sample's true time after `start`) are by station."""
    rng, points = np.random.default_rng(seed), np.array(list(positions.values()))
    frequency = np.arange(12 * seconds) / seconds
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    coherency = j0(2 * np.pi * (frequency / true_velocity(frequency))[:, None, None] * distance)
    root = np.linalg.cholesky(coherent * coherency + (1 - coherent) * np.eye(len(points)))
    spectra = (root @ rng.standard_normal((len(frequency), len(points), 2)).view(complex))[..., 0].T
    stream = obspy.Stream()
    for name, spectrum in zip(positions, spectra / (0.5 + frequency), strict=True):
        rate, delay = (rates or {}).get(name, 50), (late or {}).get(name, 0.0)
        values = np.fft.irfft(spectrum * np.exp(2j * np.pi * frequency * delay), rate * seconds)
        header = {"network": "XX", "station": name, "channel": "HHZ", "sampling_rate": rate}
        stream += obspy.Trace(
            (1e4 * values / values.std()).astype(np.int32), header | {"starttime": start + delay}
        )
    return stream


def write(stream, folder):
    """A miniSEED file for each station, and their paths."""
    folder.mkdir(parents=True, exist_ok=True)
    names = sorted({trace.stats.station for trace in stream})
    for name in names:
        stream.select(station=name).write(str(folder / f"{name}.mseed"), "MSEED")
    return [folder / f"{name}.mseed" for name in names]


def write_positions(path, positions=POSITIONS):
    path.write_text("".join(f"XX.{name} {x} {y}\n" for name, (x, y) in positions.items()))
    return path


def write_array(folder):
    """Four stations with their coordinates and true curve. Returns the settings of `ant_real`."""
    positions = LAYOUTS["four"]
    write(simulate(0, seconds=800, positions=positions), folder)
    frequency = np.linspace(1, 12, 45)
    np.savetxt(folder / "curve.txt", np.transpose([frequency, true_velocity(frequency)]))
    return {
        "files": str(folder / "*.mseed"),
        "coordinates": str(write_positions(folder / "xy.txt", positions)),
        "reference": str(folder / "curve.txt"),
        "samples": 600,
        "taps": 120,
        "kept_lags": 60,
    }
