"""Run on two ranks: passes 2.25 GiB through MPI and HDF5, and prints the wrong entries of each."""

from pathlib import Path

import numpy as np

from benchmarks.measure import RESULTS
from wgrse_hpc import load_case, load_spectrum
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.results import hdf5
from wgrse_hpc.results.spectrum import Layout, Rows

POINTS, MODES = 36_864, 32


def main(team: Team, path: Path) -> None:
    s = np.arange(POINTS * (2 * MODES) ** 2, dtype=complex).reshape(POINTS, 2 * MODES, 2 * MODES)
    (received,) = team.reduce_in_order([s] if team.rank else [], lambda first, _: first)
    wrong = sum(team.allgather(np.count_nonzero(received != s)))
    del received
    case, energies = load_case("example:hole").to_dict(), np.ones(POINTS)
    team.on_root(lambda: hdf5.create(path, case, energies, Layout(MODES), {"ranks": team.size}))
    writer = hdf5.Writer(path, team.comm)
    if team.rank:
        writer.write(Rows(np.arange(POINTS), {"S": s}))
    writer.close()
    if team.rank == 0:
        print(wrong, np.count_nonzero(s != load_spectrum(path).S))
        path.unlink()


if __name__ == "__main__":
    main(Team.world(), RESULTS / "transfer.h5")
