# Each figure is drawn by its `function` in figures.py, from `inputs` under results/.
calibration_coverage:
  function: coverage
  inputs: [calibration/summary.nc]
  caption: The share of intervals that hold the true tap. A calibrated estimator follows the dashed
    line.
calibration_width:
  function: width
  inputs: [calibration/summary.nc]
  caption: The paper's objective weights the KL term by the number of pairs plus one. The weight grows
    as fast as the data, so the width levels off. With a weight of one it falls as the square root
    of the number of pairs.
