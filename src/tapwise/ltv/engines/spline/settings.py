"""The spline engine's tuning constants. Gains, leads and prices are in log evidence."""

from dataclasses import dataclass

from tapwise.ltv.settings import TrackSettings


@dataclass(frozen=True)
class SplineSettings(TrackSettings):
    # Sizes and lags
    fewest_rows: int = 16
    """Fewer could not show both a response and its change."""
    switch_reach: int = 4
    """Knots. After a spike the taps come back within them, and after a switch they do not."""
    most_taps_on_one_thread: int = 64
    """On smaller matrices, the threads of NumPy's BLAS and of SciPy's slow each other down."""
    steady_size: float = 0.1
    """If an input's size varies by less than this share, fast fluctuation looks like noise."""
    lags_beyond: int = 4
    """After the last lag, that must show a tap before the response counts as cut short."""
    block_ratio: int = 4
    """Between the successive durations over which a tap is looked for."""
    false_alarm: float = 1e-3
    """The chance of a needless lag, over all lags, once the strong taps are tracked."""
    first_false_alarm: float = 1e-10
    """The same before that. Untracked taps upset the tests, and what is missed is found later."""
    spare_share: float = 0.15
    """Extra lags at the end, which show that the response has died away."""
    longest_lead: int = 16
    """With more empty lags before the response, the first lag moves up to it."""
    lead_kept: int = 2
    """Empty lags that are kept then."""

    # The spline engine
    largest_kept: int = 2**16
    """Values. Smaller sums are cached, since each costs a pass over the record."""
    largest_condition: float = 1e11
    """Of the prior's precision. Beyond it the banded factorisation loses its digits."""
    weakest: float = 1e-4
    """Of the largest variance in a covariance across taps. It keeps that invertible."""

    # Knot spacing and time scale
    refinement: int = 3
    """The ratio between the knot spacings that are tried."""
    band_bytes: int = 2**28
    """For the banded matrix. With `most_knots`, it sets the finest spacing."""
    most_knots: int = 200_000
    """The factorisation's time grows with them."""
    probes: tuple[float, ...] = (1e-2, 0.3, 10.0)
    """Powers of the fluctuation, over the noise's, that test whether a spacing deserves a
    search."""
    excerpt_bytes: int = 2**21
    """A long record is tuned on an excerpt of about this size, so that the cost does not grow."""
    excerpt_pieces: int = 4
    """The excerpt comes from so many places, in case the record is uneven."""
    fewest_excerpt_knots: int = 256
    """Enough to settle three hyperparameters."""
    few_knots: int = 80
    """On a long record, spacings with fewer are skipped: they cost a whole pass too."""
    rough_steps: int = 14
    """Evaluations for a spacing that a finer one will probably replace."""
    full_steps: int = 80
    """Evaluations otherwise."""
    least_gain: float = 0.5
    """A smaller gain is not worth more work."""
    far_behind: float = 200.0
    """After such a gain from finer knots, still finer ones will probably gain more."""
    gain_per_row: float = 0.002
    """On a long record, a gain below this per row changes no band."""
    gain_share: float = 0.01
    """Nor does one below this share of the lead over static taps."""

    # The noise model
    filter_rounds: int = 4
    """The static fit and its noise filter are refined in turn, at most so often."""
    most_rounds: int = 5
    """The same for the noise and the taps' covariance."""
    fast_time_scale: float = 3.0
    """In the finest spacing. Faster taps may only be mimicking bursts of noise."""
    switch_ratio: float = 2.0
    """If the taps move this much faster in a burst than usual, it is an abrupt change."""
    switch_share: float = 0.1
    """Provided that their move makes up this share of the burst's variance."""
    most_level: float = 10.0
    """Above it, the mean is an operating point, which the taps do not multiply."""
    same_filter: float = 0.01
    """A noise filter that changes by less in every coefficient is not worth a refit."""
    strong_filter: float = 0.2
    """One with a larger coefficient would noticeably colour a white fluctuation."""

    # The covariance across taps
    most_updates: int = 12
    """Of MacKay's update."""
    update_powers: tuple[float, ...] = (1.0, 2.0, 4.0)
    """Where the data determine little the update falls short, so longer ones are tried."""
    largest_ratio: float = 100.0
    """By which one update may raise a variance."""
    known_price: float = 1.0
    """For each parameter. It gains up to ½ by luck."""
    loose_price: float = 0.35
    """The same if the parameter is then integrated out, so that a needless one does little harm."""
    caution: float = 4.0
    """Coefficients. It is twice a chi-square's 2, since each is only about half determined."""
    well_fixed: float = 5.0
    """Coefficients of a direction's path, for each of its own, that fix the direction."""
    fewest_determined: float = 0.5
    """Coefficients, for a direction to count at all."""
    settled_gain: float = 1.0
    """The updates end at a smaller gain."""
    promising: float = 0.25
    """Of the price that is still unpaid. An update that gains less will not repay it."""
    last_share: float = 0.1
    """Of the gain beyond the price. An update that adds less is the last."""
    sampled_directions: int = 3
    """Shared by the taps, in the sampler. The rest is independent from tap to tap."""
    shrinkage: float = 0.03
    """Of each direction's prior variance against the one before, so that needless ones fade."""
    fewest_sweeps: int = 100
    """Of the sampler, at `most_work`."""
    most_sweeps: int = 1000
    """On a small problem."""
    most_work: int = 2**20
    """Knots times taps cubed. A larger problem is not sampled."""
    timing_steps: tuple[float, float] = (0.3, 0.8)
    """Of the Metropolis proposals for the log time scale and the log damping."""

    # Radio paths, and what wanders
    most_direct_taps: int = 32
    """More complex taps take many seconds, so their directions are found first."""
    free_taps: int = 8
    """The strongest, which are fitted by themselves beside those directions."""
    most_lines: int = 48
    """Doppler lines in a quick fit. The strongest show the delays as well as all would."""
    subspace_steps: int = 10
    """Of conjugate gradients. Each leaves about a third of the error."""
    noise_margin: float = 1.5
    """A path must hold this much more than the noise that tracking lets into its direction."""
    cluster_gap: int = 2
    """Lags. Taps further apart are not parts of one path."""
    slowest_smooth_scale: float = 12.0
    """In knot spacings, for two oscillators. A slower one's precision would lose its digits."""
    knots_per_radian: float = 2.0
    """Of the fastest path. The spline then follows it to about -60 dB."""
    most_own_knots: int = 8192
    """Enough to settle one path's three hyperparameters."""
    phase_ratio: float = 3.0
    """Of the phase's wander to the size's, from which a common phase is tried. Fading gives 1."""
    smooth_correlation: float = 0.7
    """Between the phase's resolved steps, from which it is no random walk. One gives about 0.4."""
    timing_caution: float = 2.0
    """The weight of size and roughness in a path's last tuning. Of the priors that fit about
    equally well it picks a livelier one, whose bands then hold the others' means."""
    slow_gain: float = 0.5
    """Of the noise filter at zero frequency. Below it, a wandering level is tried."""
    level_knots: int = 200
    """Over the record, at least. A level that is rougher still is coloured noise."""

    # Abrupt changes
    fewest_switch_blocks: int = 6
    """With fewer, there is no usual change to compare a suspect one with."""
    suspect_move: tuple[float, float] = (6.0, 25.0)
    """Times the median squared change between blocks. Many taps seldom reach the first by chance,
    and a single random walk seldom the second."""
    most_suspects: int = 32
    """For each block length."""

    # The second opinion
    recursive_rows: int = 2048
    """Enough to show a clear lead, in milliseconds."""
    recursive_memories: tuple[float, ...] = (3.0, 12.0, 100.0)
    """In samples for each tap."""
    recursive_lead: float = 0.8
    """If RLS, which sees only the past, leaves less than this share of our error, we are wrong."""

    # The law
    most_doppler_values: int = 2**22
    """Samples times taps that the spectrum is measured on, to bound the memory."""
    least_variance: float = 1e-9
    """Of the taps' error. It covers rounding."""
    points_per_band: int = 64
    """At which the prior's density is averaged."""


SETTINGS = SplineSettings()
