"""The long engine's tuning constants."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LongSettings:
    # Sizes. Long frames resolve modes and the pitch of speech; short ones, the onset and the decay.
    most_taps: int = 2**22
    """Times inputs, to bound the memory."""
    extent_ratio: float = 2.5
    """The response is taken to be this much longer than its loud part, which is all that a survey
    sees."""
    most_extents: int = 8
    """A chosen length grows to so many times that likely length. Beyond it the taps would only
    be fitting another source, such as a second talker."""
    usual_frames: int = 48
    """In the response's likely length: enough to follow a decay."""
    fewest_frames: int = 12
    """A short response gets shorter frames, to keep at least so many."""
    usual_frame: int = 256
    """Samples. A frame is no shorter, unless `fewest_frames` needs that."""
    frame_range: tuple[int, int] = (16, 1024)
    """Samples."""
    most_frames: int = 1024
    """Beyond it frames grow instead, since the envelope has a parameter for each."""

    # The input outside the record
    opening_samples: int = 16
    """If the input is quiet over so many, it rested at that level before."""
    quiet_share: float = 0.02
    """Their spread, as a share of the input's peak, that counts as quiet."""
    noise_excesses: tuple[tuple[int, float], ...] = ((64, 3.0), (1024, 1.5))
    """Over so many rows, noise alone practically never has so many times its usual power."""
    least_kept_energy: float = 0.3
    """Of the input. Rows that hold more than the rest, as a hit's do, are never given up."""

    # The prior
    level_walk: float = 2.0
    """The variance of the level's random walk, per unit of log frequency."""
    rate_walk: float = 0.1
    """The same for the log decay rate, which changes more slowly."""
    envelope_walk: float = 1.0
    """The same for the envelope, per unit of log lag."""
    tail_degrees: float = 3.0
    """Of Student's distribution for the walks' steps. So few allow a jump where the data want
    one."""
    patches: tuple[tuple[int, int], ...] = ((25, 1), (7, 1), (5, 9))
    """Frames by frequencies, in which a mode that rings on is looked for."""
    false_alarm: float = 0.1
    """The chance that noise raises some patch's prior. That does little harm, so it is high."""
    noise_doubt: float = 1.4
    """A factor by which one band's noise may be underrated."""
    largest_step: float = 1.5
    """In log variance. Newton's step is unreliable far from the maximum."""
    damping: float = 0.1
    """Added to the curvature, for where the data say nothing."""
    deepest: float = 60.0
    """In log variance, below the largest. It keeps the prior from underflowing."""
    longest_fall: float = 25.0
    """In log variance. An echo after that has the spectrum of the onset."""
    early_envelope: float = -6.0
    """The starting log variance before the onset, relative to after it."""

    # The noise
    highest_order: int = 128
    """Of the noise filter. Audio needs far more terms than a plant does."""
    most_lost_share: float = 0.01
    """Of the rows, that the filter's start-up after gaps may cost."""
    least_excitation: float = 1e-5
    """Of the mean tile's information. Below it the input does not reach a tile."""
    least_seen: float = 0.1
    """Of the best tile at the same frequency. Below it the record ends too soon for a tile."""
    edge_leakage: float = 1e-3
    """The first and last frames end abruptly, so this share of strong frequencies leaks into weak
    ones."""
    least_noise: float = 1e-9
    """Of the output's power. With less, rounding stalls the solver."""
    least_free_share: float = 0.02
    """Of the noise, that a fit is taken to leave, however many taps it has."""
    room: float = 1.5
    """The record must be this much longer than the taps for the residual to show the noise."""
    passed_share: float = 0.9
    """Of a frequency's energy. After it a sweep has passed, and so have its harmonics."""
    bins_pooled: int = 3
    """Neighbouring frequencies that are averaged to steady one tile's noise."""
    most_frames_by_matrix: int = 256
    """Up to here a matrix product is quicker than an FFT."""
    fine_steps: int = 32
    """Frequencies in each tile's band, to resolve a filter's sharp peaks."""

    # The solver
    tolerance: float = 0.003
    """In posterior deviations, for each tile that the data decide. The error gathers in the few
    directions that the preconditioner misjudges, so this is far less than would do on average."""
    most_iterations: int = 300
    """Of conjugate gradients. Needing more is reported as a failure."""
    tiles_pooled: int = 4096
    """In a band whose efficiency is measured, so that one simulated draw is enough."""
    regimes: tuple[float, ...] = (1.0, 30.0, 1e3, 3e4)
    """Ratios of prior to noise variance. Tiles between two of them share an efficiency."""

    # Tuning
    most_rounds: int = 12
    """Of noise filter, prior and length. It is a backstop: they end once the noise has settled."""
    first_steps: int = 16
    """Newton steps on the prior, from its first guess."""
    later_steps: int = 8
    """The same from the last round's prior, which is nearer."""
    vague_prior: float = 1e4
    """The first fit's prior variance over the noise's, which makes it nearly least squares."""
    faint_input: float = 1e-3
    """Of the input's mean power. Weaker frequencies get no wider a first prior than this would."""
    frame_cost: float = 1.0
    """In log evidence. A frame must gain this much to count as visible."""
    spare_length: float = 1.3
    """The taps go on this far beyond the visible response, since its tail lies under the noise."""
    growth: float = 1.7
    """The factor by which the taps grow when the response fills them."""
    settled_noise: float = 0.3
    """In log power. A smaller change of the noise's spectrum ends the rounds."""
    last_share: float = 0.2
    """Of the taps. Where the residual cannot show the noise, these last ones do."""
    tiles_of_floor: int = 32
    """Tiles that are averaged for that."""
    least_efficiency: float = 0.25
    """A lower one is too rough a guide for tuning the prior."""
    ignored_noise_ratio: float = 1e6
    """Tiles that the input does not reach get this much more noise, and so no weight."""
    hidden_rate: float = 0.85
    """Under the noise the prior decays at this share of the fitted rate, since real decays slow
    down."""
    hidden_tail_power: float = 3.0
    """Once nothing shows, the prior falls no faster than this power of the lag."""

    # The result
    direct_lags: int = 64
    """After the peak, that belong to the direct sound when modes are counted."""
    tuning_cost: float = 20.0
    """In log evidence, for the prior's many tuned numbers."""
    peak_z: float = 5.0
    """In deviations. A lower peak of the spectrum is not counted as a mode."""
    peak_prominence: float = 6.0
    """dB above its surroundings, likewise."""
    peak_range: float = 60.0
    """dB below the highest peak, likewise."""
    excitation_bands: int = 1024
    """In which the input's spectrum is checked."""
    least_excited_share: float = 0.02
    """Of those bands. With fewer, the prior decides nearly all of the response."""


SETTINGS = LongSettings()
