# Each figure is drawn by its `function` in figures.py, from `inputs` under results/.
ltv_data:
  number: 10
  label: D.10
  function: data
  inputs: [ltv/data.nc]
  caption: The input, the true response over time, and the noisy output.
ltv_components:
  number: 11
  label: D.11a
  function: components
  inputs: [ltv/data.nc]
  caption: The response is a weighted sum of three fixed filters.
ltv_truth:
  number: 11
  label: D.11b
  function: truth
  inputs: [ltv/data.nc]
  caption: The resulting response, with each tap as a line along time, and as a heat map.
ltv_window:
  number: 12
  label: D.12a
  function: window
  inputs: [ltv/network.nc]
  caption: The posterior that the network gives one window. The lower panels show the taps that change
    most. The network is the paper's once the target ltv_paper has run, and otherwise ours.
ltv_stitched:
  number: 12
  label: D.12b
  function: stitched
  inputs: [ltv/network.nc]
  caption: The average over all overlapping windows, for the same network.
ltv_comparison:
  function: comparison
  inputs: [ltv/summary.nc]
  caption: The two taps that change most, and the error of every estimator over all taps. Recursive
    least squares is given its best forgetting factor.
