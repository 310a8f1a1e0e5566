# Each figure is drawn by its `function` in figures.py, from `inputs` under results/.
lti_data:
  number: 1
  label: B.1
  function: data
  inputs: [lti/data.nc]
  caption: The input series, the true filter, and the valid part of its output before and after noise
    is added.
lti_denoising:
  number: 2
  label: B.2
  function: denoising
  inputs: [lti/summary.nc]
  caption: The input passed through the posterior over taps. The band is the signal-dependent spread
    alone, without the noise floor.
lti_taps:
  number: 3
  label: B.3a
  function: taps
  inputs: [lti/summary.nc]
  caption: The posterior mean of the taps from one noisy pair, against the true filter.
lti_tap_samples:
  number: 3
  label: B.3b
  function: tap_samples
  inputs: [lti/summary.nc]
  caption: Draws from the same posterior.
lti_frequency_response:
  number: 4
  label: B.4
  function: frequency_response
  inputs: [lti/summary.nc]
  caption: Magnitude and phase of the drawn responses. The magnitude is cut off at −60 dB. Phase is
    poorly defined where the filter passes nothing.
lti_ccf:
  number: 5
  label: B.5
  function: ccf
  inputs: [lti/correlations.nc]
  caption: The cross-correlation that the posterior implies, beside the one computed from the noisy
    observation. As in the paper, the panels are slices of 100 samples of the full correlation, and the
    peak is in the last. The paper's "lags" are the slices' indices; the axes here give the true lag.
