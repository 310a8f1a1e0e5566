# Each figure is drawn by tapwise.paper.<experiment>.figures.<function>, from inputs under results/.
lti_data:
  experiment: lti
  function: data
  inputs: [lti/summary.nc]
  caption: The input series, the true filter, and the valid part of its output before and after noise
    is added.
lti_denoising:
  experiment: lti
  function: denoising
  inputs: [lti/summary.nc]
  caption: The input passed through the posterior over taps. The band is the signal-dependent spread
    alone, without the noise floor.
lti_taps:
  experiment: lti
  function: taps
  inputs: [lti/summary.nc]
  caption: The posterior mean of the taps from one noisy pair, against the true filter.
lti_tap_samples:
  experiment: lti
  function: tap_samples
  inputs: [lti/summary.nc]
  caption: Draws from the same posterior.
lti_frequency_response:
  experiment: lti
  function: frequency_response
  inputs: [lti/summary.nc]
  caption: Magnitude and phase of the drawn responses. Phase is poorly defined where the filter passes
    nothing.
lti_ccf:
  experiment: lti
  function: ccf
  inputs: [lti/summary.nc]
  caption: The cross-correlation that the posterior implies, beside the one computed from the noisy
    observation, in four ranges of lag.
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
  experiment: ant
  function: example_pair
  inputs: ['ant/shards/{first_shard}.nc']
  caption: The two records of one simulated pair.
ant_error_sweep:
  experiment: ant
  function: error_sweep
  options: {quantization: none}
  inputs: [ant/summary.nc]
  caption: The paper's metric against the number of pairs. It needs the true velocity and is not a
    velocity error. MIR uses each pair in both directions, so CCF with its halves averaged is the
    like-for-like baseline.
ant_error_sweep_one_bit:
  experiment: ant
  function: error_sweep
  options: {quantization: one_bit}
  inputs: [ant/summary.nc]
  caption: The same sweep with the signals reduced to their signs.
ant_ccf_response:
  experiment: ant
  function: response
  options: {estimator: ccf}
  inputs: ['ant/fits/ccf/none/{shown_pairs}.nc']
  caption: The stack of whitened correlations. The band is the scatter of single pairs, as in
    the paper.
ant_mir_response:
  experiment: ant
  function: response
  options: {estimator: mir}
  inputs: ['ant/fits/mir/none/{shown_pairs}.nc']
  caption: The causal half of the Bayesian response. Under the paper's weighting the band does not
    narrow as pairs are added.
ant_misfit_ccf:
  experiment: ant
  function: misfit
  options: {estimator: ccf}
  inputs: [ant/misfit/ccf/none.nc, 'ant/fits/ccf/none/{shown_pairs}.nc']
  caption: Misfit between the CCF spectrum and J0; light is good. Each frequency has many equally
    good velocities.
ant_misfit_mir:
  experiment: ant
  function: misfit
  options: {estimator: mir}
  inputs: [ant/misfit/mir/none.nc, 'ant/fits/mir/none/{shown_pairs}.nc']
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
  experiment: ltv
  function: data
  inputs: [ltv/data.nc]
  caption: The input, the true response over time, and the noisy output.
ltv_components:
  experiment: ltv
  function: components
  inputs: [ltv/data.nc]
  caption: The response is a weighted sum of three fixed filters.
ltv_truth:
  experiment: ltv
  function: truth
  inputs: [ltv/data.nc]
  caption: The resulting response, as slices in time and as a heat map.
ltv_window:
  experiment: ltv
  function: window
  inputs: [ltv/summary.nc]
  caption: The posterior that the network gives one window. The lower panels show the taps that change
    most. The network is the paper's once the target ltv_paper has run, and otherwise ours.
ltv_stitched:
  experiment: ltv
  function: stitched
  inputs: [ltv/summary.nc]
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
