"""The tuning constants of `track` that belong to no one engine."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TrackSettings:
    # Sizes and lags
    most_taps: int = 256
    """Upper limit on taps × inputs that are fitted one by one. The time grows with its cube."""
    growth_rounds: int = 2
    """Refits with more lags. Each costs as much as the first fit."""
    envelope: int = 65
    """Samples over which a passage's loudness is measured, and divided out."""
    no_noise: float = 1e-8
    """Of the output's power. A smaller residual is rounding."""

    # Long responses
    most_long_taps: int = 2**15
    """Upper limit on taps × inputs."""
    most_long_samples: int = 2**25
    """Upper limit on samples × channels, of the inputs or of the outputs, to bound the memory."""
    most_sparse_taps: int = 64
    """If more taps are needed, the spline would take minutes, and the subband engine is used."""
    least_drift_share: float = 0.1
    """Of all the change in a long response, for a clock drift to be worth a second fit."""
    most_drift_samples: int = 2**20
    """Upper limit on the samples that are searched for such a drift."""

    # What all engines store or assume
    time_scale_range: tuple[float, float] = (0.7, 500.0)
    """In knot spacings. Longer scales make the precision singular; coarser knots serve them."""
    damping_range: tuple[float, float] = (0.03, 30.0)
    """From nearly one Doppler line to nearly a random walk."""
    hyperparameters: int = 3
    """Size, time scale and damping. A change must repay their price in evidence to count."""
    least_level: float = 0.15
    """An input's mean, in its deviations. A smaller one is chance, and no operating point."""
    most_band_share: float = 0.85
    """Of the frequencies or the directions. An input that excites fewer counts as narrow-band."""

    # Abrupt changes
    switch_share_of_stretch: float = 1 / 6
    """Of the stretch that is searched. A longer change cannot be told from a smooth one."""
    pause_width: int = 9
    """Samples. A shorter silence is a signal's ordinary zero."""
    pause_share: float = 1e-3
    """Of the mean power, under which the input counts as silent."""
    most_switch_starts: int = 2**10
    """Times that are tried at once."""
    same_shape: float = 0.8
    """The correlation from which the taps after a change are those from before it, delayed."""

    # The law
    doppler_directions: int = 6
    """The strongest ones weight the regression. Its cost grows with their square."""
    doppler_damping: float = 0.1
    """Of the usual information at a lag. A bursty input leaves some lags nearly none."""
    tail_degrees: float = 3.0
    """Of Student's distribution for a band's log share. So few let the data overrule the prior."""
    least_doppler_share: float = 1e-5
    """Of a flat spectrum's. A band whose prior is smaller could never grow."""
    doppler_draws: int = 400
    """Behind the spectrum's band. They put ten beyond each end of it."""
    band_ratio: float = 1.3
    """Between neighbouring Doppler bands, which so resolve slow and fast change alike."""
    lags_tried: int = 400
    """For the coherence time, which is interpolated between them."""
    flat_reach: float = 0.05
    """In cycles per independent cell. A spectrum changes little within it."""


SETTINGS = TrackSettings()
