# Each figure is drawn by tapwise.paper.<experiment>.figures.<function>, from inputs under results/.
# A panel of one of the paper's figures has that figure's `number`, and its own `label` in the paper.
lti_data:
  number: 1
  label: B.1
  experiment: lti
  function: data
  inputs: [lti/data.nc]
  caption: The input series, the true filter, and the valid part of its output before and after noise
    is added.
lti_denoising:
  number: 2
  label: B.2
  experiment: lti
  function: denoising
  inputs: [lti/summary.nc]
  caption: The input passed through the posterior over taps. The band is the signal-dependent spread
    alone, without the noise floor.
lti_taps:
  number: 3
  label: B.3a
  experiment: lti
  function: taps
  inputs: [lti/summary.nc]
  caption: The posterior mean of the taps from one noisy pair, against the true filter.
lti_tap_samples:
  number: 3
  label: B.3b
  experiment: lti
  function: tap_samples
  inputs: [lti/summary.nc]
  caption: Draws from the same posterior.
lti_frequency_response:
  number: 4
  label: B.4
  experiment: lti
  function: frequency_response
  inputs: [lti/summary.nc]
  caption: Magnitude and phase of the drawn responses. The magnitude is cut off at −60 dB. Phase is
    poorly defined where the filter passes nothing.
lti_ccf:
  number: 5
  label: B.5
  experiment: lti
  function: ccf
  inputs: [lti/correlations.nc]
  caption: The cross-correlation that the posterior implies, beside the one computed from the noisy
    observation. As in the paper, the panels are slices of 100 samples of the full correlation, and the
    peak is in the last. The paper's "lags" are the slices' indices; the axes here give the true lag.
calibration_coverage:
  experiment: calibration
  function: coverage
  inputs: [calibration/summary.nc]
  caption: The share of intervals that hold the true tap. A calibrated estimator follows the dashed
    line.
calibration_width:
  experiment: calibration
  function: width
  inputs: [calibration/summary.nc]
  caption: The paper's objective weights the KL term by the number of pairs plus one. The weight grows
    as fast as the data, so the width levels off. With a weight of one it falls as the square root
    of the number of pairs.
ant_example_pair:
  number: 6
  label: C.6
  experiment: ant
  function: example_pair
  inputs: ['ant/shards/{first_shard}.nc']
  caption: The two records of one simulated pair.
ant_error_sweep:
  number: 7
  label: C.7
  experiment: ant
  function: error_sweep
  options: {quantization: none}
  inputs: [ant/misfit/mir/none.nc, ant/misfit/ccf/none.nc,
    ant/misfit/exact/none.nc, ant/misfit/ccf_symmetric/none.nc]
  caption: The paper's metric against the number of pairs. It needs the true velocity and is not a
    velocity error. MIR uses each pair in both directions, so CCF with its halves averaged is the
    like-for-like baseline. The paper draws MIR and CCF alone. In its run MIR leads only from about
    9,000 pairs on; where the curves cross depends on the seed.
ant_error_sweep_one_bit:
  experiment: ant
  function: error_sweep
  options: {quantization: one_bit}
  inputs: [ant/misfit/mir/one_bit.nc, ant/misfit/ccf/one_bit.nc,
    ant/misfit/exact/one_bit.nc, ant/misfit/ccf_symmetric/one_bit.nc]
  caption: The same sweep with the signals reduced to their signs.
ant_ccf_response:
  number: 8
  label: C.8a
  experiment: ant
  function: response
  options: {estimator: ccf}
  inputs: ['ant/fits/ccf/none/{shown_pairs}.nc']
  caption: The stack of whitened correlations. The band is the scatter of single pairs, as in
    the paper.
ant_mir_response:
  number: 8
  label: C.8b
  experiment: ant
  function: response
  options: {estimator: mir}
  inputs: ['ant/fits/mir/none/{shown_pairs}.nc']
  caption: The causal half of the Bayesian response. Under the paper's weighting the band does not
    narrow as pairs are added. Read by eye, the paper's mean peaks at 0.005, with a band of ± 0.025.
    Both sizes depend on the noise level that the model assumes (ant.model.noise), which the paper
    does not give.
ant_misfit_ccf:
  number: 9
  label: C.9a
  experiment: ant
  function: misfit
  options: {estimator: ccf}
  inputs: [ant/maps/ccf/none.nc]
  caption: Misfit between the CCF spectrum and J0; light is good. Each frequency has many equally
    good velocities. The target-curve error uses only the frequencies of ant.band.
ant_misfit_mir:
  number: 9
  label: C.9b
  experiment: ant
  function: misfit
  options: {estimator: mir}
  inputs: [ant/maps/mir/none.nc]
  caption: The same map for MIR.
ant_dispersion:
  experiment: ant
  function: dispersion
  inputs: [ant/summary.nc]
  caption: A smooth curve fitted through Aki's relation, with no knowledge of the truth. The dotted
    line is the same fit to the simulation's noise-free spectrum; its gap to the truth is the simulation's
    own bias.
ant_velocity_error:
  experiment: ant
  function: velocity_error
  inputs: [ant/summary.nc]
  caption: Error of that curve against the number of pairs.
ltv_data:
  number: 10
  label: D.10
  experiment: ltv
  function: data
  inputs: [ltv/data.nc]
  caption: The input, the true response over time, and the noisy output.
ltv_components:
  number: 11
  label: D.11a
  experiment: ltv
  function: components
  inputs: [ltv/data.nc]
  caption: The response is a weighted sum of three fixed filters.
ltv_truth:
  number: 11
  label: D.11b
  experiment: ltv
  function: truth
  inputs: [ltv/data.nc]
  caption: The resulting response, with each tap as a line along time, and as a heat map.
ltv_window:
  number: 12
  label: D.12a
  experiment: ltv
  function: window
  inputs: [ltv/network.nc]
  caption: The posterior that the network gives one window. The lower panels show the taps that change
    most. The network is the paper's once the target ltv_paper has run, and otherwise ours.
ltv_stitched:
  number: 12
  label: D.12b
  experiment: ltv
  function: stitched
  inputs: [ltv/network.nc]
  caption: The average over all overlapping windows, for the same network.
ltv_comparison:
  experiment: ltv
  function: comparison
  inputs: [ltv/summary.nc]
  caption: The two taps that change most, and the error of every estimator over all taps. Recursive
    least squares is given its best forgetting factor.
rician_law:
  experiment: rician
  function: law
  inputs: [rician/summary.nc]
  caption: The law that track learned from one run, against the truth.
rician_bands:
  experiment: rician
  function: bands
  inputs: [rician/summary.nc]
  caption: Predictions for a fresh run, where the input changes between loud and quiet. The shares are
    over the whole run.
