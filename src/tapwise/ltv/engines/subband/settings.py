"""The tuning constants of the subband engine."""

from dataclasses import dataclass

from tapwise.ltv.settings import TrackSettings


@dataclass(frozen=True)
class SubbandSettings(TrackSettings):
    # The filter bank
    most_hops: int = 15
    """In the response. The time grows with their square, and fewer would blur a burst of noise."""
    shortest_hop: int = 16
    """Samples. A shorter one leaves too few bins to tune on."""
    stride: int = 2
    """Between the frames that are solved for before the last round. It adds 1 dB to the error."""
    centre_gain: float = 1.6
    """On the weights. A bin also serves the frequencies beside its centre, which it hears less."""
    least_share: float = 0.6
    """Of a frame that is known. Scaling its residual up by more would make the rounds diverge."""

    # Rounds, and bounds on the work
    most_rounds: int = 8
    """Each lowers the residual by about 20 dB, until it reaches the noise."""
    settled: float = 0.35
    """A fall of the noise's log variance after which one more round is enough."""
    settled_prior: float = 0.003
    """The same for the log evidence that tuning gains in each cell."""
    most_knots: int = 2048
    """The time grows with them."""
    most_knot_values: int = 2**22
    """Knots times taps, to bound the memory."""
    batch_values: int = 2**22
    """In the covariances of the bins that are solved together."""
    most_bins_at_once: int = 64
    """More would no longer fit the processor's cache."""
    most_tested_frames: int = 2**13
    """Enough for any test, and for a field of noise."""

    # Tuning
    tuning_bins: int = 36
    """With hundreds of taps among them, they settle the prior."""
    tuning_stride: int = 3
    """Bins and frames so far apart have independent noise."""
    bins_per_band: int = 4
    """Of the tuning bins. Each band has its own decay."""
    steps: int = 3
    """Of MacKay's update, in each round and for each spacing of the knots."""
    relaxation: float = 1.5
    """That update falls short where the data determine little, so it is lengthened."""
    largest_step: float = 3.0
    """In a log variance."""
    finest_spacing: float = 1.0
    """Of the knots, in lengths of the response. Closer ones would have fewer samples than taps."""
    first_coarsening: int = 6
    """The first knots lie so many times further apart than the finest."""
    bend_intervals: int = 3
    """The fewest, where a bend could hide in pauses or pass for noise that is not yet known."""
    steady_share: float = 0.9
    """Of the frames in which an input must sound, for no bend to hide in its pauses."""
    trial_share: float = 0.3
    """Of what is unexplained, that the finest knots are tried with as their change."""

    # The prior. A stiffness is the inverse variance of a difference of log variances.
    first_decay: float = 5.0
    """Of the log power over the lags, before tuning."""
    first_renewal: float = 0.01
    """Of the power over the whole record, before tuning."""
    least_renewal: float = 1e-8
    """Between two knots. With less, the precision would lose its digits."""
    decay_stiffness: float = 30.0
    """Against a kink in the decay that all bands share."""
    kink: float = 0.1
    """The squared kink from which that stiffness gives way, as it must at a late echo."""
    onset_stiffness: float = 1e-3
    """The share of it that is left before the peak, where the power leaps."""
    band_stiffness: float = 3.0
    """Against a difference between neighbouring bands' decay rates."""
    level_stiffness: float = 0.3
    """Against a difference between their sizes. It sets the size of a band that is not excited."""
    shape_stiffness: float = 30.0
    """Against a difference between their kinks, or between their rates of change."""
    time_stiffness: float = 3.0
    """Against a difference between the paces of neighbouring intervals."""

    # The noise
    noise_bins: int = 3
    """In a cell's neighbourhood."""
    noise_frames: int = 5
    """The same. Together they hold about four independent values."""
    burst_ratio: float = 2.5
    """Over the floor. Steady noise passes it in about 1% of the neighbourhoods."""
    floor_quantile: float = 0.2
    """From which the floor is sought, so that another talker may fill most of the record."""
    floor_rounds: int = 3
    """In which the floor rises to the mean of the cells near it."""
    leverage_gain: float = 1.5
    """The taps take up more of the noise than a bin's leverage says, since bins overlap."""
    most_absorbed: float = 0.8
    """Of a cell's noise. Dividing by less that is left would only amplify rounding."""

    # The length
    negligible_output: float = 0.01
    """Beside the noise. Lags at the ends that together give less are dropped."""
    least_missed_output: float = 0.003
    """The same for a hop's worth of lags to be added."""
    sizeable_share: float = 0.01
    """Of the output's power. If more is left out, the result fails."""
    spare_share: float = 0.25
    """Extra lags, in case a lower noise shows more of the tail."""
    least_used_share: float = 0.7
    """Of the lags. If fewer matter, a smaller filter bank pays."""
    chance_hops: int = 64
    """Beyond the lags that are sought, at which chance correlation is measured."""
    onset_share: float = 1e-3
    """Of the peak's power, from which the response has surely begun."""

    # Switches
    switch_ratio: float = 4.0
    """Times the median pace, from which an interval is searched for a switch."""
    switch_reach: int = 4
    """Lengths of the response on each side, within which a switch is placed anew."""
    longest_switch_search: int = 2**19
    """Samples. A switch calls for finer knots, so a longer stretch holds none."""

    # The bands
    most_draws: int = 8
    """Of the error, from the noise and again from the prior."""
    drawn_values: int = 2**19
    """In all of them. With many knots, fewer draws give the variance as well."""
    peak_width: int = 5
    """Taps, over which a reflection's power is measured."""
    blocks: int = 16
    """In an interval, at least, in which the taps' stray is fitted."""
    fewest_block_frames: int = 4
    """In such a block. Closer frames overlap."""
    bend_share: float = 0.05
    """Of a curve's second difference. Straight lines miss it by 0.04 (rms), and 0.08 at most."""
    walk_share: float = 0.1
    """Of a random walk's step variance. The best straight lines miss 1/15, and a chord 1/6."""
    loud_share: float = 0.2
    """Of the frames. The loudest and the quietest show whether the noise follows the output."""

    # The plan and the result
    rows_per_long_tap: int = 4
    """The fewest. The prior's decay makes up for the rest."""
    most_unfollowed: float = 0.2
    """Of the output's size. A small loudspeaker's distortion stays under it."""
    first_length: float = 2.0
    """Times the span that the survey shows, since a tail matters well below that."""
    steady_input_share: float = 0.2
    """Of the samples that hold a steady input's energy. Noise has a third, and speech a tenth."""
    hops_per_row: int = 8
    """Between the rows of a long result. It is under half of the finest knot spacing."""
    fewest_long_rows: int = 100
    """Enough to draw a picture from."""
    most_row_values: int = 2**23
    """In a long result's mean. Beyond it the rows are spread further apart."""
    most_blocks: int = 2048
    """Over which the power of the output and of the residual is stored."""
    loud_noise_ratio: float = 10.0
    """In power. A residual that grows so much where the input is loud is the response's."""


SETTINGS = SubbandSettings()
