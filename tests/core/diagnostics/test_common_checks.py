from types import SimpleNamespace

import numpy as np
import pytest

from tapwise.core.diagnostics.common_checks import check_residual


@pytest.mark.parametrize(
    ("has_tail", "expected"), [(np.True_, ["residual-follows-input"]), (np.False_, [])]
)
def test_a_check_takes_numpys_booleans(has_tail, expected):
    tests = SimpleNamespace(follows_input=lambda _: None, has_slow_tail=lambda _: has_tail)
    found = check_residual("y", tests, range(10), is_finite=False)
    assert [finding.code for finding in found] == expected
