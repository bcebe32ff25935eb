"""The result file. All of it is laid out before the work starts, and rows only fill it in."""

import json
import math
import os
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from wgrse_hpc.environment import largest_transfer, quick_mpi_start
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.materials.pages import has_rows
from wgrse_hpc.results import files
from wgrse_hpc.results.spectrum import Layout, Rows, Spectrum, has_pins, scanned_values
from wgrse_hpc.timing import PHASES, phase
from wgrse_hpc.units import Array

# A file has the lowest that holds it. Version 1 would take a scan's rows for one spectrum, and
# version 2 would take the first two pins for the left and the right lead.
FORMAT_VERSION = 3
_METADATA_BYTES = 2**16  # room for HDF5's own headers
_SYNC_SHARE = 0.01  # of a rank's time, at most, goes to waiting for the disk


@cache
def _h5py() -> Any:
    os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")  # or Debian's loads its serial build
    with quick_mpi_start():
        import h5py

    return h5py


def is_parallel() -> bool:
    return bool(_h5py().get_config().mpi)


def version() -> str:
    return f"{_h5py().__version__} (HDF5 {_h5py().version.hdf5_version})"


def can_leave_unlocked(hdf5_version: tuple[int, ...]) -> bool:
    """h5py refuses the option on the other versions."""
    return (1, 10, 7) <= hdf5_version < (1, 11) or hdf5_version >= (1, 12, 1)


def _open(path: Path, mode: str, **options: Any) -> Any:
    # HDF5's own lock would keep readers from a running job's file; `lock.locked` guards writing.
    if can_leave_unlocked(_h5py().version.hdf5_version_tuple) and not options:
        options["locking"] = False
    return _h5py().File(path, mode, **options)


def _open_on_all_ranks(path: Path, comm: Any) -> Any:
    # HDF5 uses no shared file pointer, and each of Open MPI's ways to keep one collides with other
    # runs or leaves files behind. One must be listed; with the hint, this one can be ranked out.
    os.environ.setdefault("OMPI_MCA_sharedfp", "individual")
    os.environ.setdefault("OMPI_MCA_sharedfp_individual_priority", "-1")
    hints = comm.Get_info()
    hints.Set("OMPIO_SHAREDFP_RELAXED_ORDERING", "true")
    try:
        return _open(path, "r+", driver="mpio", comm=comm, info=hints)
    finally:
        hints.Free()


def create(
    path: Path, case: Mapping[str, Any], energy_ev: Array, layout: Layout, info: Mapping[str, Any]
) -> None:
    text = np.frombuffer(json.dumps(case).encode(), np.uint8)
    scanned = scanned_values(case)
    row = (
        8
        + 8 * len(scanned)
        + sum(math.prod(shape) * fill.nbytes for shape, fill in layout.columns().values())
    )
    with files.replacing(path) as draft:
        files.check_room(
            draft,
            len(energy_ev) * row
            + len(text)
            + 4096 * len(layout.beams + layout.dipoles)
            + _run_bytes(info),
        )
        with _open(draft, "w") as file:
            file.attrs["format_version"] = 3 if has_pins(case) else 2 if scanned else 1
            for name, values in scanned.items():
                file[f"parameters/{name}"] = values
            file["case"], file["energy_ev"] = text, energy_ev
            for name, (shape, fill) in layout.columns().items():
                data = file.create_dataset(name, (len(energy_ev), *shape), fill.dtype)
                step = max(2**22 // row, 1)
                for start in range(0, len(energy_ev), step):
                    count = min(step, len(energy_ev) - start)
                    data[start : start + count] = np.full((count, *shape), fill)
            _add_run(file, info)


def add_run(path: Path, info: Mapping[str, Any]) -> None:
    """Works on a copy: a kill in the middle of a change to the layout would lose the file."""
    with files.replacing(path) as draft:
        files.check_room(draft, path.stat().st_size + _run_bytes(info))
        shutil.copyfile(path, draft)
        with _open(draft, "r+") as file:
            if "n_eff_imag" not in file:  # from release 1.0, whose leads hardly absorbed
                file["n_eff_imag"] = 0 * file["n_eff"][...]
            _add_run(file, info)


def _run_bytes(info: Mapping[str, Any]) -> int:
    return _METADATA_BYTES + info["ranks"] * (8 * (len(PHASES) + 2) + 256)


def _add_run(file: Any, info: Mapping[str, Any]) -> None:
    runs = file.require_group("runs")
    run = runs.create_group(str(len(runs) + 1))
    run["seconds"] = np.full((info["ranks"], len(PHASES)), np.nan)
    run["seconds"].attrs["phases"] = ",".join(PHASES)
    run["peak_bytes"], run["sections_solved"] = np.zeros((2, info["ranks"]), np.int64)
    for name, value in info.items():
        if isinstance(value, list):  # a word for each rank, which could overflow an attribute
            run[name] = np.char.encode(value)
        else:
            file.attrs[name] = run.attrs[name] = value


class Writer:
    """With a communicator, every rank opens the file and writes its own rows.

    A row is marked done only once it is on the disk. Quick tasks share the wait for that.
    """

    def __init__(self, path: Path, comm: Any = None) -> None:
        self._path, self._parallel = path, comm is not None
        self._unmarked: list[tuple[int, int]] = []  # first row and count
        self._next_sync = 0.0
        with self._reporting():
            self._file = _open_on_all_ranks(path, comm) if comm else _open(path, "r+")
            # In a parallel file, all ranks must open whatever any of them changes.
            self._data = {name: self._file[name] for name in _layout(self._file).columns()}
            run = self._file["runs"][str(len(self._file["runs"]))]
            self._usage = {name: run[name] for name in sorted(run)}
            self._descriptor = os.open(path, os.O_RDWR)  # MPI's own sync is collective

    @phase("write")
    def write(self, rows: Rows) -> None:
        longest = max(largest_transfer() // rows.columns["S"][0].nbytes, 1)
        order = np.argsort(rows.at)
        spans = np.split(order, np.flatnonzero(np.diff(rows.at[order]) != 1) + 1)
        with self._reporting():
            for piece in (s[i : i + longest] for s in spans for i in range(0, len(s), longest)):
                first = int(rows.at[piece[0]])
                for name, column in rows.columns.items():
                    self._put(name, first, column[piece])
                self._unmarked.append((first, len(piece)))
        if time.monotonic() >= self._next_sync:
            self.mark_done()

    @phase("write")
    def mark_done(self) -> None:
        if not self._unmarked:
            return
        with self._reporting():
            waited = self._sync()
            for first, count in self._unmarked:
                self._put("done", first, np.ones(count, np.int8))
            waited += self._sync()
        self._unmarked, self._next_sync = [], time.monotonic() + waited / _SYNC_SHARE

    def _put(self, name: str, first: int, values: Array) -> None:
        """h5py's slicing would take several percent of a quick task's time."""
        data, shape = self._data[name].id, values.shape
        place = data.get_space()
        place.select_hyperslab((first, *[0] * (len(shape) - 1)), shape)
        data.write(_h5py().h5s.create_simple(shape), place, np.ascontiguousarray(values))

    def _sync(self) -> float:
        """Returns the seconds that it took."""
        start = time.monotonic()
        if not self._parallel:  # mpio does not buffer, and its flush is collective
            self._file.flush()
        os.fsync(self._descriptor)
        return time.monotonic() - start

    def record(self, usage: Mapping[str, Array]) -> None:
        with self._reporting():
            for name, values in usage.items():
                self._usage[name][...] = values

    def close(self) -> None:
        self.mark_done()
        with self._reporting():
            self._file.close()
            os.close(self._descriptor)

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except (OSError, RuntimeError) as error:
            raise files.cannot_write(self._path, error) from None


@contextmanager
def _reading(path: Path) -> Iterator[Any]:
    if not path.is_file():
        raise WgrseError(f"{path}: no such file")
    try:
        with _open(path, "r") as file:
            found = file.attrs["format_version"]
            if found not in range(1, FORMAT_VERSION + 1):
                raise WgrseError(
                    f"{path} has format_version {found}, and this version of wgrse-hpc reads "
                    f"up to {FORMAT_VERSION}; upgrade it"
                )
            count = len(file["energy_ev"])
            for name, (shape, _) in _stored_columns(file).items():
                if file[name].shape != (count, *shape):
                    raise ValueError(f"/{name} has the shape {file[name].shape}")
            yield file
    except (OSError, KeyError, ValueError, RuntimeError, TypeError, IndexError) as error:
        raise WgrseError(f"{path} is damaged, or is not a wgrse result file: {error}") from None


def is_hdf5(path: Path) -> bool:
    """By its name too, so that a damaged result is called one."""
    return path.suffix.lower() in (".h5", ".hdf5") or bool(_h5py().is_hdf5(path))


def read_progress(path: Path) -> tuple[dict[str, Any], Array, Array]:
    """The case, the energies, and which of them are done."""
    with _reading(path) as file:
        return _case(file), file["energy_ev"][:], file["done"][:] == 1


def modes_in(path: Path) -> int:
    """For how many ports in each lead it has room."""
    with _reading(path) as file:
        return _layout(file).modes


def load_spectrum(path: str | PathLike[str]) -> Spectrum:
    """Read a result file, which may be unfinished or still being written."""
    with _reading(Path(path)) as file:
        return _spectrum(file, slice(None))


def read_in_parts(path: Path) -> Iterator[Spectrum]:
    with _reading(path) as file:
        step = max(2**16 // file["S"].shape[1] ** 2, 1)
        for start in range(0, len(file["done"]), step):
            yield _spectrum(file, slice(start, start + step))


def _layout(file: Any) -> Layout:
    """The beams and the dipoles are in the case's order."""
    beams, dipoles = (
        tuple(_case(file)[key]) if key in file else () for key in ("beams", "dipoles")
    )
    _, leads, modes = file["n_eff"].shape
    return Layout(modes, beams, "radiated" in file, "te_fraction" in file, leads, dipoles)


def _stored_columns(file: Any) -> dict[str, tuple[tuple[int, ...], Any]]:
    columns = _layout(file).columns()
    return {name: row for name, row in columns.items() if name != "n_eff_imag" or name in file}


def _case(file: Any) -> dict[str, Any]:
    """One that does not say how its tables were joined had straight lines."""
    case = json.loads(text := file["case"][:].tobytes())
    may_have_rows = b'"page' in text or b'"table"' in text
    if may_have_rows and "tables" not in case["solver"] and has_rows(case):
        case["solver"]["tables"] = "linear"
    return case


def _spectrum(file: Any, rows: slice) -> Spectrum:
    done = file["done"][rows] == 1
    arrays = {}
    for name, (_, fill) in _stored_columns(file).items():
        arrays[name] = file[name][rows]
        arrays[name][~done] = fill  # a killed job may have written part of a row
    for name in _case(file)["sweep"].get("parameters", ()):
        arrays[f"parameters/{name}"] = file[f"parameters/{name}"][rows]
    run = file["runs"][str(len(file["runs"]))]
    info = {k: v.item() if isinstance(v, np.generic) else v for k, v in file.attrs.items()}
    info |= {name: data[...] for name, data in run.items()}
    if "hosts" in info:
        info["hosts"] = np.char.decode(info["hosts"]).tolist()
    info["phases"] = run["seconds"].attrs["phases"].split(",")
    return Spectrum.of_columns(file["energy_ev"][rows], arrays, _case(file), info)


def write_arrays(path: Path, arrays: Mapping[str, Array], attributes: Mapping[str, Any]) -> None:
    with files.replacing(path) as draft:
        files.check_room(draft, _METADATA_BYTES + sum(array.nbytes for array in arrays.values()))
        with _open(draft, "w") as file:
            file.update(arrays)
            file.attrs.update(attributes)
