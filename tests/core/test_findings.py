"""Findings as data: how they are issued, worded for each caller, stored and documented."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from expect import codes, only, warns
from faults import broadband

import tapwise
from tapwise.core.caller import called_from

both = pytest.mark.parametrize("estimate", [tapwise.fit, tapwise.track])


def unrelated_second_output(rng):
    u, noise, unrelated = rng.standard_normal((3, 600))
    y = pd.DataFrame({"good {0}": u + 0.1 * noise, "bad {option}": unrelated})
    y.iloc[40, 0] = -9999
    return u[:-1], y


@both
def test_findings_are_issued_stored_and_decide_the_older_fields(estimate, rng, tmp_path):
    with warns("no-reading-code", "no-response") as issued:
        posterior = estimate(*unrelated_second_output(rng), taps=12)
    assert [
        (finding.code, finding.severity, finding.channel) for finding in posterior.findings
    ] == [
        ("no-reading-code", "warning", "good {0}"),
        ("unequal-lengths", "note", None),
        ("no-response", "failure", "bad {option}"),
    ]
    assert issued == list(posterior.findings[::2])
    assert repr(posterior).endswith(", no-reading-code, no-response>")

    posterior.save(tmp_path / "a.nc")
    loaded = tapwise.load(tmp_path / "a.nc")
    stored = loaded.to_dataset()
    assert loaded.findings == posterior.findings
    assert (
        tuple(tapwise.Finding(**fields) for fields in json.loads(stored.findings))
        == loaded.findings
    )
    assert stored.passed_checks.values.tolist() == [1, 0]
    assert stored.warnings.splitlines() == list(map(str, issued))
    assert stored.notes == str(posterior.findings[1])


def test_a_warning_points_at_the_callers_line_and_survives_a_process_pool(rng):
    with pytest.warns(tapwise.TapwiseWarning) as caught:
        tapwise.fit(*rng.standard_normal((2, 300)))
    assert caught[0].filename == __file__
    copied = pickle.loads(pickle.dumps(caught[0].message))
    assert copied.finding == caught[0].message.finding
    assert str(copied) == str(copied.finding)


def test_a_plain_tapwise_warning_can_still_be_issued():
    with pytest.warns(tapwise.TapwiseWarning, match="^Mine$") as caught:
        warnings.warn("Mine", tapwise.TapwiseWarning, stacklevel=1)
    assert caught[0].message.finding is None


def test_cures_and_errors_speak_the_callers_language(cli, rng):
    u, y = rng.standard_normal((2, 300))
    np.save("a.npy", [u, y])
    cli("fit", "a.npy", "--no-holdout", "-o", "a.nc")
    with warns("no-response"), called_from("config"):
        in_workflow = tapwise.fit(u, y)
    with warns("no-response"):
        in_python = tapwise.fit(u, y)
    spellings = {
        "first_lag=": in_python,
        "--first-lag": tapwise.load("a.nc"),
        "first_lag:": in_workflow,
    }
    for spelling, posterior in spellings.items():
        cure = only(posterior, "no-response").cure
        assert [word for word in spellings if word in cure] == [spelling]

    np.save("step.npy", [np.ones(300), y])
    assert "use --at-rest." in cli("fit", "step.npy")[1]
    with pytest.raises(tapwise.TapwiseError, match=r"use at_rest=True\."):
        tapwise.fit(np.ones(300), y)


@both
def test_python_decimates_and_holds_out_as_the_command_does(estimate, cli):
    u, y = (np.repeat(signal, 3) for signal in broadband(0, 400))
    y[100] = -9999
    np.save("a.npy", [u, y])
    cli(estimate.__name__, "a.npy", "--decimate", 3, "--taps", 40, "--sample-rate", 6, "-o", "a.nc")
    with warns("no-reading-code", first_row=101):
        posterior = estimate(u, y, 40, decimate=3, holdout=True, sample_rate=6)
    by_command = tapwise.load("a.nc")
    assert codes(posterior) == codes(by_command)
    assert set(codes(posterior)) - {"input-size-constant"} == {"no-reading-code"}
    assert posterior.to_dataset().sample_rate == 2
    assert posterior.mean == pytest.approx(by_command.mean, abs=1e-6)
    assert posterior.held_out_fit == pytest.approx(by_command.held_out_fit, abs=1e-3)
    assert posterior.held_out_fit > 80


def test_nothing_is_held_out_unless_asked():
    assert np.isnan(tapwise.fit(*broadband(0, 300)).held_out_fit)
