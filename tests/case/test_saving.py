"""The case file that `optimize -o` writes."""

import tomllib
from pathlib import Path

import pytest

from wgrse_hpc.case.saving import CaseText

pytestmark = pytest.mark.quick

TEXT = """# A grating
[parameters]
depth = 70  # etched
groove = [
  120,  # next to the input
  # the middle one
  140,
  160,  # next to the output
]  # in nm

[materials]
film = { file = "n.csv", k_file = "k.csv" }  # measured
"""


def comments(text):
    return [line.partition("#")[2] for line in text.splitlines()]


@pytest.mark.parametrize("changes", [{}, {"parameters.groove": [1, 2, 3]}])
def test_comments_stay_on_their_lines(changes):
    Path("case.toml").write_text(TEXT)
    saver = CaseText("case.toml", changes, Path("designs/best.toml"))
    for best in ({"depth": 60.5, "groove": [101.5, 140, 99.25]}, {"depth": 1, "groove": [3, 2, 1]}):
        text = saver.with_parameters(best)
        assert comments(text) == comments(TEXT)
        assert tomllib.loads(text)["parameters"] == best
    assert tomllib.loads(text)["materials"]["film"] == {"file": "../n.csv", "k_file": "../k.csv"}


@pytest.mark.parametrize("groove", [[5], [5, 6, 7, 8]])
def test_list_may_change_its_length(groove):
    Path("case.toml").write_text(TEXT)
    saver = CaseText("case.toml", {"parameters.groove": groove}, Path("best.toml"))
    text = saver.with_parameters({})
    assert tomllib.loads(text)["parameters"]["groove"] == groove
    assert "5,  # next to the input" in text
