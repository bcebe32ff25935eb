import design_cases
import pytest
from devices import layer
from hypothesis import given
from hypothesis import strategies as st

from wgrse_hpc import WgrseError

pytestmark = pytest.mark.quick


def with_length(text):
    return design_cases.designed("TE", {"a": 3, "w": [10, 20, 40]}, [layer("plain", text)])


@pytest.mark.parametrize(
    "text, length",
    [("2 * a^2", 18), ("w[-1] - w[0]", 30), ("sum(w[:2]) / len(w)", 10), ("100 * sin(pi / 6)", 50)],
)
def test_arithmetic(text, length):
    assert with_length(text).device.body.length == pytest.approx(length)


@pytest.mark.parametrize(
    "text, cause",
    [
        ("b", "unknown name 'b'"),
        ("1 / (a - 3)", "division by zero.*a = 3"),
        ("a - 4", "a = 3"),
        ("w[3]", "3 entries"),
        ("w[i]", "repeat"),
        ("9 ** 9 ** 9", "too large"),
        ("a.real", "holds only"),
        ("open('made', 'w')", "unknown function"),
        ("1 + " * 600 + "1", "limit of 2000"),
    ],
    ids=lambda value: value[:12],
)
def test_bad_expression_names_its_place_and_cause(text, cause):
    with pytest.raises(WgrseError, match=rf"layers\[0\].length_nm.*{cause}"):
        with_length(text)


@given(st.text("aw0123[]():,.+-*/^% ie", max_size=14))
def test_any_text_is_a_length_or_a_clear_error(text):
    try:
        assert with_length(text).device.body.length >= 0
    except WgrseError as error:
        assert "layers[0]" in str(error) or "device" in str(error)


def test_i_counts_the_innermost_repeat():
    inner = {"repeat": 3, "layers": [layer("plain", "10 ** i")]}
    case = design_cases.designed(
        "TE", {}, [{"repeat": 2, "layers": [inner, layer("plain", "1000 * i")]}]
    )
    assert case.device.body.length == 2 * 111 + 1000
