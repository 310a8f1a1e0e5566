"""The tuning constants of the subband engine."""

from dataclasses import dataclass


@dataclass
class SubbandSettings:
    most_hops: int = 18
    bins_per_band: int = 4
    most_bins_at_once: int = 64
    first_decay: float = 5.0
    first_renewal: float = 0.01
    onset_stiffness: float = 1e-3
    first_coarsening: int = 4
    averaged_share: float = 0.6
    bend_share: float = 0.06
    spare_share: float = 0.25
    switch_reach: int = 4
    switch_ratio: float = 4.0
    peak_width: int = 5
    drawn_values: int = 2**19
    most_draws: int = 8
    prior_gain: float = 1.0
    most_tested_frames: int = 2**13
    chance_hops: int = 64
    least_missed_output: float = 0.003
    most_absorbed: float = 0.8
    walk_share: float = 0.1
    lead_kept: int = 32
    sizeable_share: float = 0.01
    onset_share: float = 1e-3
    floor_rounds: int = 3
    trial_share: float = 0.3
    loud_share: float = 0.1
    longest_switch_search: int = 2**19
    settled_prior: float = 0.02
    blocks: int = 16
    fewest_block_frames: int = 4
    hyperparameters: int = 3
    negligible_output: float = 0.01
    fewest_taps: int = 257
    least_used_share: float = 0.7
    shortest_hop: int = 16
    tuning_bins: int = 36
    bands: int = 12
    tuning_stride: int = 3
    stride: int = 2
    centre_gain: float = 1.6
    most_knot_values: int = 2**22
    most_knots: int = 2048
    batch_values: int = 2**22
    first_spacing: float = 4.0
    finest_spacing: float = 1.0
    first_rate: float = 0.01
    least_renewal: float = 1e-8
    relaxation: float = 1.5
    largest_step: float = 3.0
    decay_stiffness: float = 30.0
    band_stiffness: float = 3.0
    level_stiffness: float = 0.3
    shape_stiffness: float = 30.0
    time_stiffness: float = 3.0
    kink: float = 0.1
    most_rounds: int = 8
    steps: int = 3
    settled: float = 0.35
    least_share: float = 0.6
    noise_bins: int = 3
    noise_frames: int = 5
    burst_ratio: float = 2.5
    floor_quantile: float = 0.2
    leverage_gain: float = 1.5


SETTINGS = SubbandSettings()
