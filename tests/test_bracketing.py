import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wgrse_hpc.bracketing import root_between

pytestmark = pytest.mark.quick

SHAPES = [math.atan, math.expm1, lambda x: x**3, lambda x: math.copysign(1, x), math.cbrt]


@given(
    st.sampled_from(SHAPES), st.floats(-5, 5), st.floats(1e-9, 9), st.floats(1e-9, 9), st.booleans()
)
def test_root_is_found_to_round_off(shape, root, below, above, falling):
    ends = [root - below, root + above][:: -1 if falling else 1]
    found = root_between(lambda x: shape(x - root), *ends, 1e-17)
    assert found == pytest.approx(root, rel=1e-15, abs=2e-17)


def test_ends_of_one_sign_are_refused():
    with pytest.raises(ValueError, match="no change of sign"):
        root_between(math.exp, 0, 1, 1e-9)
