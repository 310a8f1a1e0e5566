# The public names, members, flags and findings of release b0c53c1. A null member is an attribute.
names: [Finding, Posterior, TapwiseError, TapwiseWarning, TrackPosterior, dispersion, export, fit, load, plot, read, summary, track]
functions:
  dispersion: [stream, {coordinates: null}, '*', band, {units: null}, {velocity_range: null}, {reference: null}, {one_bit: false}, {estimator: mir}, {channel: null}, {sample_rate: null}, {per_pair: false}]
  export: [result, path, form]
  fit: [u, y, {taps: null}, '*', {first_lag: null}, {prior: auto}, {noise_order: null}, {offset: true}, {at_rest: false}, {sample_rate: null}, {trim: true}, {drift: true}, {decimate: 1}, {holdout: false}, {input_noise: 0.0}]
  load: [path]
  plot: [result, {path: null}]
  read: [path, '*', {channels: null}, {time: null}, {time_unit: null}, {sample_rate: null}, {decimal: null}, {encoding: null}, {iq: false}, {raw_type: null}]
  summary: [result, '*', {warnings: false}]
  track: [u, y, {taps: null}, '*', {first_lag: null}, {noise_order: null}, {offset: true}, {at_rest: false}, {sample_rate: null}, {trim: true}, {drift: true}, {decimate: 1}, {holdout: false}]
members:
  Finding:
    channel: null
    code: null
    cure: null
    message: null
    severity: null
    values: null
  Posterior:
    delay: null
    draw: [self, count, '*', {seed: null}]
    ensemble_spectrum: [self, u, '*', {output: 0}]
    findings: null
    frequency_response: [self, {frequency: null}, '*', {level: 0.95}, {draws: 500}, {seed: 0}]
    gain: null
    held_out_fit: null
    lags: null
    local_spectrum: [self, u, '*', time, window, {output: 0}]
    mean: null
    modes: [self]
    noise_std: null
    output_covariance: [self, u, '*', {output: 0}]
    predict: [self, u, '*', {noise: false}]
    save: [self, path]
    std: null
    step_response: [self]
    to_control: [self]
    to_dataset: [self]
    to_scipy: [self, '*', {output: 0}, {input: 0}]
  TrackPosterior:
    delay: null
    draw: [self, count, '*', {seed: null}]
    ensemble_spectrum: [self, u, '*', {output: 0}]
    findings: null
    held_out_fit: null
    lags: null
    law: null
    local_spectrum: [self, u, '*', time, window, {output: 0}]
    log_bayes_factor: null
    mean: null
    noise_std: null
    output_covariance: [self, u, '*', {output: 0}]
    predict: [self, u, '*', {noise: false}]
    save: [self, path]
    std: null
    times: null
    to_dataset: [self]
  Law:
    covariance: null
    covariance_std: null
    doppler_spectrum: [self]
    lags: null
    mean: null
    mean_std: null
    predict: [self, u, '*', {noise: false}]
    scattering_function: [self]
    simulate: [self, u, {seed: null}]
  DopplerSpectrum:
    band: null
    frequency: null
    power: null
  Estimate:
    std: null
  FrequencyResponse:
    frequency: null
    magnitude_band: null
    mean: null
    phase: null
    phase_band: null
flags:
  fit: [--input, --output, --taps, --out, -o, --plot, --frf, --prior, --first-lag, --noise-order, --offset, --no-offset, --at-rest, --records, --time, --time-unit, --sample-rate, --decimal, --encoding, --iq, --raw-type, --holdout, --no-holdout, --decimate, --trim, --no-trim, --resample, --no-resample, --drift, --no-drift, --input-noise]
  track: [--input, --output, --taps, --out, -o, --plot, --residual, --first-lag, --noise-order, --offset, --no-offset, --at-rest, --records, --time, --time-unit, --sample-rate, --decimal, --encoding, --iq, --raw-type, --holdout, --no-holdout, --decimate, --trim, --no-trim, --resample, --no-resample, --drift, --no-drift]
  dispersion: [--band, --coordinates, --out, -o, --plot, --sac, --swprepost, --disba, --units, --velocity-range, --reference, --one-bit, --estimator, --channel, --sample-rate, --per-pair]
  reproduce: [--small, --replace, --resume]
codes: [abrupt-change, aliased-peak, bands-widened, beaten-by-rls, bulk-delay, carrier-offset, change-too-fast,
  channels-left-out, channels-resampled, clock-drift, column-by-number, curve-unresolved, dead-zone,
  delay-jump, delay-periodic, empty-rows, feedback, feedback-unmodelled, files-unreadable, input-denoised,
  input-late, input-looks-like-time, input-narrow-band, input-size-constant, input-spike, integrator,
  interval-rounded, kernel-unsuited, load-step, loop-unexcited, matlab-object, no-coordinates, no-reading-code,
  no-response, no-sample-rate, no-vertical-channel, not-converged, not-linear, not-one-mode, not-settled,
  output-clipped, output-leads, output-spike, outside-epochs, paired-by-label, paired-by-position,
  paired-by-time, phase-wanders, poor-excitation, poor-held-out-fit, poor-simulation, position-shared,
  quantised, rates-differ, receiver-start-up, record-levels, residual-follows-input, response-before-first-lag,
  response-changes, response-cut-short, segments-joined, shared-noise, sheet-chosen, signals-swapped,
  slow-drift, starts-aligned, station-clock-offset, station-far, station-incoherent, station-moved,
  station-reversed, station-sensor-differs, station-taken-as-sound, station-unused, status-words,
  taps-truncated, time-steps-skipped, time-unit-doubtful, time-unit-inferred, times-do-not-overlap,
  times-ignored, times-regridded, times-uneven, tones-masked, trend, unclassified, unequal-lengths,
  unstable-plant, variance-follows-input]
