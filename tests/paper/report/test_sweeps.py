import io

import numpy as np
import pandas as pd
import xarray as xr

from tapwise.paper.report import sweeps


def run(taps, level):
    variables = {
        "h": (("estimator", "lag"), np.full((2, taps), level)),
        "draws": ("draw", [1.0] * taps),
    }
    return xr.Dataset(variables, coords={"estimator": ["a", "b"], "lag": np.arange(taps)})


def test_runs_of_different_sizes_join_and_each_keeps_its_own_scores():
    runs, values, seeds = (
        [run(3, 1), run(3, 2), run(2, 3), run(2, 4)],
        ["=x", "=x", "y", "y"],
        [5, 6] * 2,
    )
    joined = sweeps.joined(runs, values, seeds)
    assert joined.h.dims == ("value", "seed", "estimator", "lag")
    np.testing.assert_equal(joined.h.sel(value="y", seed=6, estimator="a").values, [4, 4, np.nan])
    scores = sweeps.scored(runs, values, seeds, lambda each: {"Sum": each.h.sum("lag")})
    table = pd.read_csv(io.BytesIO(sweeps.table(scores, "a.b"))).query("estimator == 'a'")
    assert table[["a.b", "seed", "Sum"]].values.tolist() == [
        ["'=x", 5, 3],
        ["'=x", 6, 6],
        ["y", 5, 6],
        ["y", 6, 8],
    ]
    (panel,) = sweeps.figure(scores, "a.b", "Title").axes
    assert panel.lines[0].get_ydata().tolist() == [4.5, 7]
