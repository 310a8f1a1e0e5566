# What release 0.1 (commit 13579ef) documents. Later releases may add to it; never edit this file.

# Each parameter is `name` if required, or `name: default`. Those after "*" are keyword-only.
functions:
  fit:
    [u, y, taps: null, "*", first_lag: 0, prior: auto, noise_order: null, offset: true,
     at_rest: false, sample_rate: null]
  track:
    [u, y, taps, "*", first_lag: 0, noise_order: null, offset: true, at_rest: false,
     sample_rate: null]
  dispersion:
    [stream, coordinates: null, "*", band, units: null, velocity_range: null, reference: null,
     one_bit: false, estimator: mir]
  load: [path]

methods:
  both:
    predict: [self, u, "*", noise: false]
    draw: [self, count, "*", seed: null]
    output_covariance: [self, u, "*", output: 0]
    ensemble_spectrum: [self, u, "*", output: 0]
    local_spectrum: [self, u, "*", time, window, output: 0]
    to_dataset: [self]
    save: [self, path]
  fit:
    step_response: [self]
    frequency_response: [self, frequency: null, "*", level: 0.95, draws: 500, seed: 0]
    to_scipy: [self, "*", output: 0, input: 0]
  track: {}

properties:
  both: [mean, std, lags, delay, noise_std]
  fit: []
  track: [log_bayes_factor]

variables:
  both:
    [h_mean, h_std, lag, delay, noise_std, noise_order, noise_filter, input_level, output_level]
  fit: [prior, h_covariance]
  track:
    [time, log_bayes_factor, time_scale, damping, fluctuation_std, knot_spacing, record_length]
  dispersion:
    [frequency, velocity, velocity_lower, velocity_upper, resolved, flags, velocity_mir,
     velocity_lower_mir, velocity_upper_mir, resolved_mir, flags_mir, velocity_ccf,
     velocity_lower_ccf, velocity_upper_ccf, resolved_ccf, flags_ccf, mir, ccf, mir_std, ccf_std,
     lag_time, first, second, distance, position, pair_windows, windows, incoherent, misfit,
     misfit_frequency, trial_velocity]

dispersion_flags: {no_signal: 1, wavelength_too_long: 2, other_branch: 4, outside_velocity_range: 8}

flags:
  fit:
    [--input, --output, --taps, --out, -o, --plot, --prior, --first-lag, --noise-order, --offset,
     --no-offset, --at-rest, --records, --time, --sample-rate, --decimal, --encoding, --holdout,
     --no-holdout]
  track:
    [--input, --output, --taps, --out, -o, --plot, --first-lag, --noise-order, --offset,
     --no-offset, --at-rest, --records, --time, --sample-rate, --decimal, --encoding, --holdout,
     --no-holdout]
  dispersion:
    [--band, --coordinates, --out, -o, --plot, --sac, --units, --velocity-range, --reference,
     --one-bit, --estimator]
  reproduce: [--small, --resume]

# Every key of users' own entries. The other keys are those of config.yaml, beside this file.
entries:
  records:
    rig:
      {files: a.csv, input: [u], output: [y], method: fit, taps: 8, first_lag: -1, prior: tc,
       noise_order: 1, offset: false, at_rest: true, time: t, sample_rate: 10.0, decimal: ",",
       encoding: latin-1}
  stations:
    valley:
      {files: "{day}/*.mseed", coordinates: xy.txt, band: [2.0, 10.0], units: metres,
       velocity_range: [100.0, 900.0], one_bit: true, estimator: ccf, reference: guide.txt}

choices:
  data.signal: [earthquakes, synthetic]
  data.axis: [row, column]
  lti.model.solver: [flipout, meanfield, exact]
  lti.model.weighting: [paper, elbo]
  lti.model.noise: [0.3, residual, output_variance]
  calibration.solver: [flipout, meanfield, exact]
  ant.model.solver: [flipout, meanfield, exact]
  ltv.amortized.posterior: [low_rank, dense]
  ltv.amortized.objective: [noise_weighted, printed, sampled, unsquared]
  robustness.variants: [[printed, sampled, unsquared]]

targets: [all, lti, calibration, ant, ltv, figures, records, stations, robustness]
make_targets: [reproduce, resume, test, lint, setup, pins, test-cluster, test-envs, test-install]
profiles: [slurm, cluster-generic]
extras: [seismic, reproduce, cluster]

figures:
  [lti_data, lti_denoising, lti_taps, lti_tap_samples, lti_frequency_response, lti_ccf,
   calibration_coverage, calibration_width, ant_example_pair, ant_error_sweep, ant_ccf_response,
   ant_mir_response, ant_misfit_ccf, ant_misfit_mir, ant_error_sweep_one_bit, ant_dispersion,
   ant_velocity_error, ltv_data, ltv_components, ltv_truth, ltv_window, ltv_stitched,
   ltv_comparison]

claims_columns: [experiment, claim, measure, published, reproduced, tolerance, reason, verdict]

summaries:
  lti:
    variables:
      {h_true: [lag], h_mean: [lag], h_std: [lag], denoised_mean: [time], denoised_std: [time],
       magnitude: [frequency], phase: [frequency], ccf_mean: [shift]}
    labels: {}
  calibration:
    variables: {coverage: [estimator, pairs, level], width: [estimator, pairs, level]}
    labels: {estimator: [paper, elbo, exact]}
  ant:
    variables:
      target_error: [estimator, quantization, pairs]
      velocity_error: [estimator, quantization, pairs]
      map_minimum_error: [estimator, quantization, pairs]
      velocity_coverage: [estimator, quantization, pairs]
      velocity: [estimator, quantization, pairs, frequency]
      velocity_lower: [estimator, quantization, pairs, frequency]
      velocity_upper: [estimator, quantization, pairs, frequency]
    labels: {estimator: [mir, ccf, exact, ccf_symmetric], quantization: [none, one_bit]}
  ltv:
    variables:
      rmse: [estimator]
      coverage: [estimator]
      h_mean: [estimator, time, lag]
      h_std: [estimator, time, lag]
      h_true: [time, lag]
    labels: {estimator: [amortized, gp, static, rls]}
