# Each figure is drawn by its `function` in figures.py, from `inputs` under results/.
ant_real_errors:
  function: errors
  inputs: [ant_real/summary.nc]
  caption: The paper's metric against the number of windows, as a mean over all pairs of stations and
    over disjoint sets of windows. The lower panels show paired differences; below zero, MIR leads.
ant_real_velocity:
  function: velocity
  inputs: [ant_real/summary.nc]
  caption: One smooth curve through all pairs, from all windows. The fit does not see the reference,
    which has errors of its own.
