"""A quick version of benchmarks/scorecards/fit.py."""

import numpy as np
import pandas as pd
import pytest
from faults import RESONANT, broadband
from numpy.testing import assert_allclose
from scipy import signal

from benchmarks.generators import fit_kinds
from benchmarks.peers import textbook
from benchmarks.scorecards import fit as scorecard

# See "Where `fit` loses" in docs/accuracy.md.
KNOWN_LOSSES = ["softening hit", "long step, unsettled"]


def test_the_textbook_arx_recovers_an_exact_system():
    u, y = broadband(0, noise=1e-6)
    model, frequency = textbook.arx(u[:, None], y), np.array([0, 0.05, 0.2])
    assert_allclose(
        model.response(frequency)[0], signal.freqz(*RESONANT[:2], frequency, fs=1)[1], 1e-3
    )
    assert_allclose(model.simulate(u[:, None], y), y, atol=1e-3)


def test_a_wrong_truth_is_scored_as_wrong(monkeypatch):
    case = fit_kinds.Case(*broadband(0), 1.1 * RESONANT.taps[None])
    monkeypatch.setitem(fit_kinds.KINDS, "off", lambda rng: case)
    assert scorecard.score_simulated("off", 0)["wrong"]


@pytest.mark.slow
def test_few_records_of_any_kind_are_wrong_or_warn_falsely():
    kinds = [kind for kind in fit_kinds.KINDS if kind not in KNOWN_LOSSES]
    rows = pd.DataFrame(scorecard.score_simulated(kind, 0) for kind in kinds)
    assert rows.wrong.sum() <= 1
    assert rows["false warning"].sum() <= 1
    assert rows["gain held"].mean() > 0.8
    assert list(scorecard.by_kind(rows).kind) == kinds


@pytest.mark.slow
@pytest.mark.xfail(raises=AssertionError, strict=True, reason="it passes with too narrow a band")
@pytest.mark.parametrize("kind", KNOWN_LOSSES)
def test_a_record_of_a_hard_kind_is_right_or_fails_a_check(kind):
    assert not scorecard.score_simulated(kind, 0)["wrong"]
