"""The S-matrix for other tools. A mode that is cut off has zero entries, except in CSV."""

import re
from collections.abc import Sequence
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from wgrse_hpc.analysis.circuit_ports import (
    check_some_done,
    circuit_ports,
    exported_ports,
    with_beams,
)
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.results import files
from wgrse_hpc.results.port_names import light_of
from wgrse_hpc.results.spectrum import Spectrum, phase_of
from wgrse_hpc.units import Array
from wgrse_hpc.version import __version__


def to_network(spectrum: Spectrum, modes: int | None = None, *, padded: bool | None = None) -> Any:
    """A scikit-rf Network of the first `modes` modes: rising frequency, and exp(+jωt).

    If `padded`, both leads have as many ports, and those that one lacks are zero. That is the
    default, except for a layout.
    """
    import skrf

    if spectrum.parameters:
        raise WgrseError(
            "a Network holds one device; choose one of the scan's with spectrum.at(...)"
        )
    check_some_done(spectrum)
    ports = exported_ports(
        spectrum, modes, "layout" not in spectrum.case_data if padded is None else padded
    )
    hertz, first = np.unique(1e12 * spectrum.frequency_thz[spectrum.done], return_index=True)
    network = skrf.Network(
        frequency=skrf.Frequency.from_f(hertz, unit="Hz"),
        s=with_beams(spectrum, ports)[first].conj(),
        name="wgrse",
        comments=(
            f"wgrse-hpc {__version__}: {light_of(spectrum.case_data)} guided modes of unit "
            "power, exp(+jwt)\nSAX reads this with the opposite phase to its own; give it the .npz"
            "\nEntries of a mode are zero where it is cut off"
            + "\nPort (j - 1) A + a of a lead is mode j of arm a of A" * (max(spectrum.arms) > 1)
            + "".join(f"\n{k} = {v}" for k, v in spectrum.case_data.get("parameters", {}).items())
        ),
    )
    names = spectrum.port_names
    network.port_names = [names[index] for index in ports] + [*spectrum.beams]
    return network


def to_sax(
    spectrum: Spectrum,
    modes: int | None = None,
    *,
    port_names: Sequence[str] | None = None,
    mode_names: Sequence[str] | None = None,
) -> dict[tuple[str, str], Array]:
    """SAX's S-dictionary, {(from, to): values at the finished points, in the sweep's order}.

    The ports are in0 and out0; with several modes, in0@TE0, in0@TE1 and so on. SAX joins only
    modes of the same name, and calls its own TE and TM: `mode_names=["TE"]` matches those.
    Ports on arms are in0, in1, ... and out0, out1, ..., by rising x; a layout's labels take
    their place.
    """
    names, _, s = circuit_ports(spectrum, modes, port_names, mode_names)
    return {
        (source, target): s[:, row, column]
        for column, source in enumerate(names)
        for row, target in enumerate(names)
    }


def _for_gplugins(
    spectrum: Spectrum, modes: int | None, port_names: Sequence[str] | None
) -> dict[str, Any]:
    """Its keys are "from@mode,to@mode", with modes counted from 0, by rising wavelength."""
    if spectrum.parameters:
        raise WgrseError("a gplugins file holds one device; choose one with spectrum.at(...)")
    names, _, s = circuit_ports(spectrum, modes, port_names, None, for_any_join=True)
    names = [re.sub(r"@\D*", "@", name) if "@" in name else f"{name}@0" for name in names]
    wavelengths, rank = np.unique(spectrum.wavelength_nm[spectrum.done] / 1000, return_index=True)
    pairs = product(enumerate(names), repeat=2)
    return {"wavelengths": wavelengths} | {f"{a},{b}": s[rank, j, i] for (i, a), (j, b) in pairs}


def export(
    spectrum: Spectrum,
    path: str | PathLike[str],
    *,
    modes: int | None = None,
    overwrite: bool = False,
    port_names: Sequence[str] | None = None,
    mode_names: Sequence[str] | None = None,
    gplugins: bool = False,
) -> list[Path]:
    """By extension: Touchstone (.s2p, .s4p, ...), .csv, or .npz for SAX, which takes the names.

    With `gplugins`, the .npz is that of gdsfactory's plugins. A scan gives a numbered Touchstone
    file for each combination. Returns the files written.
    """
    path = Path(path)
    suffix, count = path.suffix.lower(), len(exported_ports(spectrum, modes)) + len(spectrum.beams)
    touchstone = re.fullmatch(r"\.s(\d+)p", suffix)
    if gplugins and (suffix != ".npz" or mode_names):
        raise WgrseError(f"{path}: a gplugins file is an .npz, and its modes have only numbers")
    if not touchstone and suffix not in (".csv", ".npz"):
        raise WgrseError(f"{path}: the extension should be .s{count}p, .csv or .npz")
    fewest = len(exported_ports(spectrum, modes, absent=False)) + len(spectrum.beams)
    if touchstone and int(touchstone[1]) not in (count, fewest):
        each = (count - len(spectrum.beams)) // len(spectrum.sides)
        raise WgrseError(
            f"{path}: {each} mode(s) in each lead and "
            f"{len(spectrum.beams)} beam(s) make {count} ports, so name it .s{count}p, "
            + f"or .s{fewest}p without those that a lead lacks, " * (fewest < count)
            + "or choose fewer modes with --modes"
        )
    if suffix != ".npz" and (port_names or mode_names):
        raise WgrseError(f"{path}: the names of ports and modes can be chosen only for SAX, .npz")
    check_some_done(spectrum)
    if touchstone and spectrum.case_data["sweep"].get("parameters"):
        assert spectrum.case.scan
        size = spectrum.case.scan.size
        paths = [
            path.with_stem(f"{path.stem}_{number:0{len(str(size - 1))}}") for number in range(size)
        ]
        for own in paths:
            files.check_writable(own, overwrite)
        parts = zip(spectrum.combinations(), paths)
        return [
            export(part, own, modes=modes, overwrite=True)[0]
            for part, own in parts
            if part.done.any()
        ]
    files.check_writable(path, overwrite)
    with files.replacing(path) as draft, draft.open("wb") as file:
        if touchstone:
            text = to_network(spectrum, modes, padded=int(touchstone[1]) == count).write_touchstone(
                return_string=True, skrf_comment=False
            )
            file.write(text.encode())
        elif gplugins:
            np.savez(file, **_for_gplugins(spectrum, modes, port_names))
        elif suffix == ".npz":
            entries = to_sax(spectrum, modes, port_names=port_names, mode_names=mode_names)
            arrays: dict[str, Any] = {",".join(pair): values for pair, values in entries.items()}
            arrays |= {f"parameters/{k}": v[spectrum.done] for k, v in spectrum.parameters.items()}
            np.savez(file, wl=spectrum.wavelength_nm[spectrum.done] / 1000, **arrays)
        else:
            table = _table(spectrum, modes)
            rows = np.column_stack(list(table.values()))[spectrum.done]
            np.savetxt(
                file, rows, "%.17g", ",", header=",".join(table), comments="", encoding="utf-8"
            )
    return [path]


def _table(spectrum: Spectrum, modes: int | None) -> dict[str, Array]:
    if spectrum.parameters:
        parts = [_table(part, modes) for part in spectrum.combinations()]
        table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return {
            f"parameter_{k}" if k in table else k: v for k, v in spectrum.parameters.items()
        } | table
    ports, names = (
        exported_ports(spectrum, modes, "layout" not in spectrum.case_data),
        spectrum.port_names,
    )
    table = {name: getattr(spectrum, name) for name in ("energy_ev", "wavelength_nm", "error")}
    for index, (side, mode) in ports.items():
        name = names[index]
        table[f"n_eff_{name}"] = spectrum.n_eff.reshape(len(spectrum.done), -1)[:, index]
        table[f"T_{name}"] = spectrum.transmission(mode, side=side)
        table[f"R_{name}"] = spectrum.reflection(mode, side=side)
        table[f"loss_{name}"] = spectrum.loss(mode, side)
    for target, source in product(ports, ports):
        name, entry = f"S_{names[target]}_from_{names[source]}", spectrum.S[:, target, source]
        table[f"{name}_re"], table[f"{name}_im"] = entry.real, entry.imag
    for (index, (side, mode)), way in product(ports.items(), "TR"[len(spectrum.sides) == 1 :]):
        phase, name = phase_of(spectrum, mode, mode, side, way == "R"), f"{way}_{names[index]}"
        unknown = 0.0 if phase.followed else np.nan  # a column has no way to warn
        table[f"group_delay_fs_{name}"] = phase.delay_fs(spectrum.energy_ev) + unknown
        table[f"dispersion_ps_per_nm_{name}"] = (
            phase.dispersion_ps_per_nm(spectrum.energy_ev) + unknown
        )
    for index, (side, mode) in ports.items():
        table[f"n_eff_imag_{names[index]}"] = spectrum.n_eff_imag[
            :, spectrum.side_index(side), mode - 1
        ]
        if spectrum.te_fraction is not None:
            table[f"te_fraction_{names[index]}"] = spectrum.te_fraction[
                :, spectrum.side_index(side), mode - 1
            ]
        if spectrum.radiated is not None:
            for way, powers in zip(("up", "down"), spectrum.radiated[:, index].T):
                table[f"{way}_{names[index]}"] = powers
        for beam, amplitudes in spectrum.beams.items():
            name, entry = f"{beam}_from_{names[index]}", amplitudes[:, index]
            table[f"efficiency_{name}"] = np.abs(entry) ** 2
            table[f"S_{name}_re"], table[f"S_{name}_im"] = entry.real, entry.imag
    for dipole in spectrum.dipoles:
        table[f"purcell_{dipole}"] = spectrum.purcell(dipole)
        table |= {f"beta_{dipole}_into_{names[i]}": spectrum.beta(dipole)[:, i] for i in ports}
    return table
