# Each figure is drawn by its `function` in figures.py, from `inputs` under results/.
ant_example_pair:
  number: 6
  label: C.6
  function: example_pair
  inputs: ['ant/shards/{settings.first_shard}.nc']
  caption: The two records of one simulated pair.
ant_error_sweep:
  number: 7
  label: C.7
  function: error_sweep
  options: {quantization: none}
  inputs: [ant/misfit/mir/none.nc, ant/misfit/ccf/none.nc,
    ant/misfit/exact/none.nc, ant/misfit/ccf_symmetric/none.nc]
  caption: The paper's metric against the number of pairs. It needs the true velocity and is not a
    velocity error. MIR uses each pair in both directions, so CCF with its halves averaged is the
    like-for-like baseline. The paper draws MIR and CCF alone. In its run MIR leads only from about
    9,000 pairs on; where the curves cross depends on the seed.
ant_error_sweep_one_bit:
  function: error_sweep
  options: {quantization: one_bit}
  inputs: [ant/misfit/mir/one_bit.nc, ant/misfit/ccf/one_bit.nc,
    ant/misfit/exact/one_bit.nc, ant/misfit/ccf_symmetric/one_bit.nc]
  caption: The same sweep with the signals reduced to their signs.
ant_ccf_response:
  number: 8
  label: C.8a
  function: response
  options: {estimator: ccf}
  inputs: ['ant/fits/ccf/none/{settings.shown_pairs}.nc']
  caption: The stack of whitened correlations. The band is the scatter of single pairs, as in
    the paper.
ant_mir_response:
  number: 8
  label: C.8b
  function: response
  options: {estimator: mir}
  inputs: ['ant/fits/mir/none/{settings.shown_pairs}.nc']
  caption: The causal half of the Bayesian response. Under the paper's weighting the band does not
    narrow as pairs are added. Read by eye, the paper's mean peaks at 0.005, with a band of ± 0.025.
    Both sizes depend on the noise level that the model assumes (ant.model.noise), which the paper
    does not give.
ant_misfit_ccf:
  number: 9
  label: C.9a
  function: misfit
  options: {estimator: ccf}
  inputs: [ant/maps/ccf/none.nc]
  caption: Misfit between the CCF spectrum and J0; light is good. Each frequency has many equally
    good velocities. The target-curve error uses only the frequencies of ant.band.
ant_misfit_mir:
  number: 9
  label: C.9b
  function: misfit
  options: {estimator: mir}
  inputs: [ant/maps/mir/none.nc]
  caption: The same map for MIR.
ant_dispersion:
  function: dispersion
  inputs: [ant/summary.nc]
  caption: A smooth curve fitted through Aki's relation, with no knowledge of the truth. The dotted
    line is the same fit to the simulation's noise-free spectrum; its gap to the truth is the simulation's
    own bias.
ant_velocity_error:
  function: velocity_error
  inputs: [ant/summary.nc]
  caption: Error of that curve against the number of pairs.
