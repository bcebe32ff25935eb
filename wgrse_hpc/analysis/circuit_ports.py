"""A spectrum's ports as circuit simulators take them: which, with what names and what phases."""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from wgrse_hpc.analysis.beam_pairs import between_beams
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.model.leads import leads
from wgrse_hpc.network import pin_guides
from wgrse_hpc.results.spectrum import Spectrum, has_pins
from wgrse_hpc.units import Array


def exported_ports(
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


def with_beams(spectrum: Spectrum, ports: Iterable[int], for_any_join: bool = False) -> Array:
    """As [finished point, out, in]: the ports, then the beams."""
    kept, rows = np.array(list(ports), int), np.flatnonzero(spectrum.done)
    count = len(kept)
    s = np.zeros((len(rows), *2 * [count + len(spectrum.beams)]), complex)
    s[:, :count, :count] = spectrum.S[np.ix_(rows, kept, kept)]
    for index, amplitudes in enumerate(spectrum.beams.values(), count):
        s[:, index, :count] = s[:, :count, index] = amplitudes[np.ix_(rows, kept)]
    if spectrum.beams:
        s[:, count:, count:] = between_beams(spectrum)
    if for_any_join or has_pins(spectrum.case_data):
        phases = np.append(_joining_phases(spectrum)[kept], np.ones(len(spectrum.beams)))
        s *= np.outer(phases, phases)
    return np.nan_to_num(s)


def _joining_phases(spectrum: Spectrum) -> Array:
    """A factor on each port, with which a circuit may join any two as they are.

    Pins that face each other see each other's mirror image, which reverses some modes. Each of the
    two gets the root of that sign. Two leads along one axis need none; but there a strip's first
    mode gets i and -i, so that its reflections agree with those between pins.
    """
    case = spectrum.case.combination(0)
    top, signs = float(case.energy_ev.max()), np.ones((len(spectrum.sides), spectrum.modes))
    guides = pin_guides(case) if case.pinned else [case] * (case.guide_kind == "strip")
    for own, guide in zip(signs, guides):
        ports = max(leads(guide, top), key=lambda ports: ports.count > 0)
        for slot, sign in zip(ports.slots, ports.mirror_signs):
            own[slot : slot + 1] = sign
    roots = np.sqrt(signs + 0j)
    return (
        roots.ravel()
        if case.pinned
        else np.repeat(roots[0, 0] ** np.array([1, -1]), spectrum.modes)
    )


def check_some_done(spectrum: Spectrum) -> None:
    if not spectrum.done.any():
        raise WgrseError("the result has no finished points to export")
    if not spectrum.done.all():
        done = f"only {spectrum.done.sum()} of {len(spectrum.done)} points are done"
        warnings.warn(done, stacklevel=1)  # so that it is shown once for all that an export calls


def circuit_ports(
    spectrum: Spectrum,
    modes: int | None,
    port_names: Sequence[str] | None,
    mode_names: Sequence[str] | None,
    for_any_join: bool = False,
) -> tuple[list[str], list[int], Array]:
    """SAX's names for the ports and the beams, the ports' indices in S, and `with_beams`."""
    check_some_done(spectrum)
    arms, polarization = spectrum.arms, spectrum.case_data["polarization"]
    polarization = "mode" if polarization == "both" else polarization
    ports = exported_ports(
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
    return names, [*ports], with_beams(spectrum, ports, for_any_join)


def _names(key: str, given: Sequence[str] | None, usual: list[str]) -> list[str]:
    names = usual if given is None else list(given)
    plain = all(isinstance(name, str) and name.isidentifier() for name in names)
    if isinstance(given, str) or not plain or not len(set(names)) == len(names) == len(usual):
        raise WgrseError(
            f"{key} = {given!r}: give {len(usual)} different name(s) of letters and digits, in "
            f"place of {usual}"
        )
    return names
