"""A clock drift that the alignment missed or misjudged, because the response changes too."""

import numpy as np

from tapwise.core.align.alignment import Alignment
from tapwise.core.align.drift import CLEAR_SHARE, Drift, find_drift
from tapwise.core.align.survey import innovations
from tapwise.core.constants import STRONG_EVIDENCE, SUSPECT_Z
from tapwise.ltv.engines.interface import Tracked
from tapwise.ltv.law.estimate import has_every_row
from tapwise.ltv.settings import SETTINGS


def hidden_drift(fitted: Tracked, alignment: Alignment) -> Drift | None:
    """A drift that is worth a second fit, if there is one."""
    known, is_long = alignment.drift, not has_every_row(fitted.dataset)
    if (left := fitted.drift_left).rate:
        return Drift(known.rate + left.rate, left.std)
    cuts = [switch.middle for found in fitted.switches for switch in found]
    varies = fitted.dataset.log_bayes_factor.values[0] > STRONG_EVIDENCE
    if not (cuts or (is_long and varies and not known.rate)):
        return None
    # The longest stretch without a switch.
    lengths = np.array(alignment.inputs.lengths)
    edges = np.union1d(np.cumsum([0, *lengths]), np.array(cuts, int))
    first, last = edges[np.diff(edges).argmax() :][:2]
    last = min(last, first + SETTINGS.most_drift_samples)
    record = int(np.searchsorted(np.cumsum(lengths), first, "right"))
    times = slice(first - lengths[:record].sum(), last - lengths[:record].sum())
    u, y = (side.arrays[record][times, :1] for side in (alignment.undrifted, alignment.outputs))
    white_u, white_y = (innovations(x.astype(np.result_type(u, y)))[0] for x in (u, y))
    taps = fitted.dataset.h_mean.sel(time=(first + last) // 2, method="nearest")[0, 0]
    # A long response that changes holds much besides the drift, so the second fit must decide.
    found = find_drift(
        white_u,
        white_y,
        int(abs(taps).idxmax("lag")),
        SETTINGS.least_drift_share if is_long else CLEAR_SHARE,
    )
    is_new = abs(found.rate - known.rate) > SUSPECT_Z * np.hypot(found.std, known.std)
    return found if found.rate and is_new else None


def is_better(second: Tracked, first: Tracked) -> bool:
    """Whether `second` has more evidence per sample. Different engines' cannot be compared."""
    if second.task.engine is not first.task.engine:
        return False
    new, old = (
        sum(
            evidence / each.signals.rows(output, each.lags).sum()
            for output, evidence in enumerate(each.dataset.log_evidence.values)
        )
        for each in (second, first)
    )
    return bool(new > old)
