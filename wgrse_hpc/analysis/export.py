"""The S-matrix for other tools. A mode that is cut off has zero entries, except in CSV."""

import re
import warnings
from collections.abc import Iterable, Sequence
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from wgrse_hpc.analysis.beam_pairs import between_beams
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.results import files
from wgrse_hpc.results.port_names import light_of
from wgrse_hpc.results.spectrum import Spectrum, has_pins, phase_of
from wgrse_hpc.units import Array
from wgrse_hpc.version import __version__


def _ports(
    spectrum: Spectrum, modes: int | None, absent: bool = True
) -> dict[int, tuple[str, int]]:
    """The side and the number at each index of S that is exported.

    Args:
        modes: how many to keep of each lead, or of each arm.
        absent: whether to keep the numbers that a lead never has.
    """
    spectrum.port(spectrum.modes if modes is None else modes)
    present = np.isfinite(spectrum.n_eff[spectrum.done]).any(axis=0)
    found: dict[int, tuple[str, int]] = {}
    for side, arms, has in zip(spectrum.sides, spectrum.arms, present):
        count = min((modes or spectrum.modes) * (max(spectrum.arms) if absent else arms), len(has))
        numbers = (n for n in range(1, count + 1) if absent or has[n - 1])
        found |= {spectrum.port(number, side): (side, number) for number in numbers}
    return found


def _with_beams(spectrum: Spectrum, ports: Iterable[int]) -> Array:
    """As [finished point, out, in]: the ports, then the beams."""
    kept, rows = np.array(list(ports), int), np.flatnonzero(spectrum.done)
    count = len(kept)
    s = np.zeros((len(rows), *2 * [count + len(spectrum.beams)]), complex)
    s[:, :count, :count] = spectrum.S[np.ix_(rows, kept, kept)]
    for index, amplitudes in enumerate(spectrum.beams.values(), count):
        s[:, index, :count] = s[:, :count, index] = amplitudes[np.ix_(rows, kept)]
    if spectrum.beams:
        s[:, count:, count:] = between_beams(spectrum)
    return np.nan_to_num(s)


def _check_some_done(spectrum: Spectrum) -> None:
    if not spectrum.done.any():
        raise WgrseError("the result has no finished points to export")
    if not spectrum.done.all():
        done = f"only {spectrum.done.sum()} of {len(spectrum.done)} points are done"
        warnings.warn(done, stacklevel=1)  # so that it is shown once for all that an export calls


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
    _check_some_done(spectrum)
    ports = _ports(
        spectrum, modes, "layout" not in spectrum.case_data if padded is None else padded
    )
    hertz, first = np.unique(1e12 * spectrum.frequency_thz[spectrum.done], return_index=True)
    network = skrf.Network(
        frequency=skrf.Frequency.from_f(hertz, unit="Hz"),
        s=_with_beams(spectrum, ports)[first].conj(),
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
    _check_some_done(spectrum)
    arms, polarization = spectrum.arms, spectrum.case_data["polarization"]
    polarization = "mode" if polarization == "both" else polarization
    ports = _ports(
        spectrum,
        modes or (len(mode_names) if mode_names else None),
        not (max(arms) > 1 or has_pins(spectrum.case_data)),
    )
    # Each port's place among the ends of all arms, and its mode.
    places = [
        (sum(arms[:lead]) + arm, mode)
        for side, number in ports.values()
        for lead in [spectrum.side_index(side)]
        for mode, arm in [divmod(number - 1, arms[lead])]
    ]
    count = 1 + max((mode for _, mode in places), default=0)
    usual = [
        spectrum.label(arm + 1, side) or f"{'in' if side == 'left' else 'out'}{arm}"
        for side, count_here in zip(spectrum.sides, arms)
        for arm in range(count_here)
    ]
    ends = _names("port_names", port_names, usual)
    kinds = _names("mode_names", mode_names, [f"{polarization}{m}" for m in range(count)])
    suffixes = [f"@{kind}" * (count > 1 or bool(mode_names)) for kind in kinds]
    names = [ends[end] + suffixes[mode] for end, mode in places]
    names += [beam + suffixes[0] for beam in spectrum.beams]
    if len(set(names)) < len(names):
        raise WgrseError(f"port_names = {port_names!r}: a beam has one of those names")
    s = _with_beams(spectrum, ports)
    return {
        (source, target): s[:, row, column]
        for column, source in enumerate(names)
        for row, target in enumerate(names)
    }


def _names(key: str, given: Sequence[str] | None, usual: list[str]) -> list[str]:
    names = usual if given is None else list(given)
    plain = all(isinstance(name, str) and name.isidentifier() for name in names)
    if isinstance(given, str) or not plain or not len(set(names)) == len(names) == len(usual):
        raise WgrseError(
            f"{key} = {given!r}: give {len(usual)} different name(s) of letters and digits, in "
            f"place of {usual}"
        )
    return names


def export(
    spectrum: Spectrum,
    path: str | PathLike[str],
    *,
    modes: int | None = None,
    overwrite: bool = False,
    port_names: Sequence[str] | None = None,
    mode_names: Sequence[str] | None = None,
) -> list[Path]:
    """By extension: Touchstone (.s2p, .s4p, ...), .csv, or .npz for SAX, which takes the names.

    A scan gives a numbered Touchstone file for each combination. Returns the files written.
    """
    path = Path(path)
    suffix, count = path.suffix.lower(), len(_ports(spectrum, modes)) + len(spectrum.beams)
    touchstone = re.fullmatch(r"\.s(\d+)p", suffix)
    if not touchstone and suffix not in (".csv", ".npz"):
        raise WgrseError(f"{path}: the extension should be .s{count}p, .csv or .npz")
    fewest = len(_ports(spectrum, modes, absent=False)) + len(spectrum.beams)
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
    _check_some_done(spectrum)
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
    ports, names = _ports(spectrum, modes, "layout" not in spectrum.case_data), spectrum.port_names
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
    return table
