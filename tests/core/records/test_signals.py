import numpy as np
import pytest

import tapwise

X = np.random.default_rng(0).standard_normal(200)
BAD = {
    "is empty": ([], [], {}),
    "is constant": (np.ones(200), X, {}),
    "output 'y1' is constant": (X, np.zeros(200), {}),
    "all NaN": (X, np.full(200, np.nan), {}),
    "200 samples and the output has 150": (X, X[:150], {"trim": False}),
    "2 records and y has 1": ([X, X], [X], {}),
    "too short": (X[:9], X[:9], {}),
    "infinite": (np.append(X[1:], np.inf), X, {}),
    "numbers only": (["a"] * 200, X, {}),
    "transpose": (np.array([X, X]), X, {}),
    "same number of channels": ([X, np.column_stack([X, X])], [X, X], {}),
    "at least 1": (X, X, {"taps": 0}),
    "whole number": (X, X, {"taps": 2.5}),
    "limit": (X, X, {"taps": 10**9}),
    "beyond the record": (X, X, {"first_lag": -(10**12)}),
    "positive number of Hz": (X, X, {"sample_rate": 0}),
    "at most 64": (X, X, {"noise_order": 100}),
}


@pytest.mark.parametrize("estimate", [tapwise.fit, tapwise.track])
@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named(estimate, message):
    u, y, options = BAD[message]
    with pytest.raises(tapwise.TapwiseError, match=message):
        estimate(u, y, **{"taps": 8} | options)


def test_size_is_checked_before_memory_is_taken():
    huge = np.broadcast_to(np.int8(1), 10**11)
    with pytest.raises(tapwise.TapwiseError, match="Decimate"):
        tapwise.fit(huge, huge, taps=8)


def test_the_public_names_are_deliberate():
    names = [
        "Finding",
        "Posterior",
        "TapwiseError",
        "TapwiseWarning",
        "TrackPosterior",
        "dispersion",
        "export",
        "fit",
        "fit_flipout",
        "load",
        "plot",
        "read",
        "summary",
        "track",
        "track_amortized",
    ]
    assert tapwise.__all__ == names
    assert all(callable(getattr(tapwise, name)) for name in names)
