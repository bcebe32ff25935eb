"""Options of sbatch that bear on the job script."""

import pytest
from commands import wgrse

from wgrse_hpc import WgrseError
from wgrse_hpc.parallel import sbatch_options

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        (["signal=TERM@60"], "needs its own"),
        (["--sig TERM@60"], "needs its own"),
        (["tasks-per-node=4"], "use --nodes and --ranks"),
        (["-n4"], "use --ranks"),
        (["wrap=true"], "place of the job script"),
        (["test-only"], "use --print"),
        (["mem-per=1G"], "could be mem-per-cpu or mem-per-gpu"),
        (["mem=2G", "mem-per-gpu=1G"], "exclude each other"),
        (["requeue", "no-req"], "exclude each other"),
    ],
)
def test_option_that_would_defeat_the_script_is_refused(given, complaint):
    with pytest.raises(WgrseError, match=complaint):
        sbatch_options.parsed(given)


def test_own_options_take_the_place_of_the_planned():
    given = ("--mem-per-gpu=2G", "--no-requeue", "--open-mode=truncate", "--time-min=5")
    words = ("submit", "example:hole", "--set=sweep.energy_ev=3", "--print")
    script = wgrse(*words, *(f"--sbatch={option}" for option in given)).stdout
    assert all(script.count(f"#SBATCH {option}\n") == 1 for option in given)
    for displaced in ("--mem=", "--requeue", "scontrol requeue", "append"):
        assert displaced not in script
