from pathlib import Path

import pytest
from commands import points_done, refusal, start, wait_until, wgrse

import wgrse_hpc as wg


def hole(*energies):
    return wg.load_case("example:hole").at_energies([*energies])


def states(reply):
    return {line.split()[1].rstrip(":"): line.split()[0] for line in reply.stdout.splitlines()}


def test_only_what_has_changed_is_solved_again():
    cases = {"a": hole(1.0), "b": hole(1.5)}
    first = wg.solve_many(cases, "results")
    stamp = Path("results/a.h5").stat().st_mtime_ns
    second = wg.solve_many(cases | {"b": hole(2.0)}, "results")
    assert Path("results/a.h5").stat().st_mtime_ns == stamp
    assert (first["b"].energy_ev, second["b"].energy_ev) == ([1.5], [2.0])
    assert pytest.approx(wg.solve(hole(2.0)).S, nan_ok=True) == second["b"].S


def test_failures_hold_nothing_up_and_lose_nothing():
    Path("results").mkdir()
    Path("results/other.h5").write_text("not ours")
    cases = {"bad": {"sweep": 1}, "other": hole(1.0), "good": hole(1.0)}
    with pytest.raises(wg.WgrseError, match=r"2 of 3 cases failed(.|\n)*bad: (.|\n)*other: "):
        wg.solve_many(cases, "results")
    assert points_done("results/good.h5") == 1
    assert Path("results/other.h5").read_text() == "not ours"
    with pytest.raises(wg.WgrseError, match="names a file"):
        wg.solve_many({"../up": hole(1.0)}, "results")


def test_two_ranks_share_a_folder():
    for number in range(3):
        hole(1 + number / 2).save(f"cells/c{number}.json")
    Path("cells/broken.toml").write_text("[waveguide")
    found = states(wgrse("batch", "cells", "--ranks", 2, code=2))
    assert found == {"broken": "failed"} | {f"c{number}": "solved" for number in range(3)}
    hole(1.2, 1.3).save("cells/c1.json")
    Path("cells/broken.toml").unlink()
    found = states(wgrse("batch", "cells", "--ranks", 2))
    assert found == {"c0": "kept", "c1": "solved", "c2": "kept"}


@pytest.mark.long
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_stopped_batch_goes_on(ranks):
    case = hole(1.0).at_energies({"start": 1, "stop": 3, "points": 150})
    for name in "abc":
        case.updated({"solver.interpolate": False}).save(f"cells/{name}.json")
    job = start("batch", "cells", "--ranks", ranks)
    wait_until(lambda: points_done("cells/a.h5"))
    job.terminate()
    assert job.wait() == 75
    assert 0 < int(wgrse("batch", "cells", "--done").stdout) < 450
    wgrse("batch", "cells", "--ranks", ranks)
    assert wgrse("batch", "cells", "--done").stdout == "450\n"
    assert "should be a folder" in refusal("batch", "cells/a.json")
