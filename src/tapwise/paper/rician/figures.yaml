# Each figure is drawn by its `function` in figures.py, from `inputs` under results/.
rician_law:
  function: law
  inputs: [rician/summary.nc]
  caption: The law that track learned from one run, against the truth.
rician_bands:
  function: bands
  inputs: [rician/summary.nc]
  caption: Predictions for a fresh run, where the input changes between loud and quiet. The shares are
    over the whole run.
