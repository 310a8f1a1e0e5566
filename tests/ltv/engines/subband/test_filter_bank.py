import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tapwise.ltv.engines.subband.filter_bank import FilterBank
from tapwise.ltv.engines.subband.history import History


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.sampled_from([16, 20]), st.integers(-300, 300), st.integers(60, 200), st.booleans())
def test_subband_taps_give_the_taps_back_and_nearly_the_output(hop, first, length, is_complex):
    rng, lags = np.random.default_rng(length), range(first, first + length)
    bank = FilterBank(hop, lags, first + length // 3, is_complex)
    taps, u = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in ((1, 2, length), (2, 3000)))
    taps, u = (taps, u) if is_complex else (taps.real, u.real)
    subbands = bank.to_subbands(taps)
    assert_allclose(bank.to_taps(subbands), taps, atol=1e-5)

    exact = bank.spectra(History(np.zeros(1, int), taps, lags).simulated(u))
    rows = bank.lagged_spectra(u).reshape(*exact.shape, -1)
    leakage = (rows @ subbands[0, ..., None])[..., 0] - exact
    assert np.linalg.norm(leakage[:, 3:-3]) < 0.1 * np.linalg.norm(exact)


def test_a_history_is_simulated_as_its_definition_says(rng):
    lags, u = range(-3, 6), rng.standard_normal((2, 200))
    history = History(np.array([20, 90, 91, 170]), rng.standard_normal((4, 2, 9)), lags)
    padded, taps = np.pad(u, [(0, 0), (5, 3)]), history.at(np.arange(200))
    expected = [np.sum(taps[n] * padded[:, n : n + 9][:, ::-1]) for n in range(200)]
    assert_allclose(history.simulated(u), expected, atol=1e-12)
    assert_allclose(history.simulated(u, 85, 120), expected[85:120], atol=1e-12)
