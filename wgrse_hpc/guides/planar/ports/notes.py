"""What a user should know about the ports that the leads turned out to have."""

import math
from collections.abc import Iterator

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.guides.planar.ports.arms import cores_of
from wgrse_hpc.guides.planar.ports.port_set import Ports, ports_of
from wgrse_hpc.units import Array, wavenumber

_REACH_NM = 100_000  # of lead, over which its arms should keep their power
_NOTICEABLE = 1e-3  # of the power
_MOST_WAVELENGTHS = 2000  # across a lead; a wider one is refused before its modes are wanted


def port_notes(case: Case) -> Iterator[str]:
    """Judged at the two ends of the sweep."""
    yield from stray_first_ports(case)
    for name, ends in _leads(case, case.energy_ev.min(), case.energy_ev.max()):
        top = ends[-1]
        if top.arms:
            yield from _of_arms(name, ends, case)
        elif "ports" not in case.plain["device"] and top.count > 1:
            yield from _of_supermodes(name, ends)
        if len(top.other_bound) and not case.device.ports.modes:
            yield (
                f"{name} binds {len(top.other_bound)} more mode(s), which are no ports and count "
                "as loss; wgrse modes lists them"
            )
        if (skew := max(map(_skew, ends))) > _NOTICEABLE:
            yield (
                f"loss makes the ports of {name} overlap in power, by up to {skew:.2g}, so their "
                "|S|² do not add up as powers do"
            )


def stray_first_ports(case: Case) -> Iterator[str]:
    """The rule that tells a wafer from a guide may pick a mode of the stack."""
    device, energy = case.device, case.middle_energy_ev
    edges = device.left.edges + device.right.edges
    too_wide = np.ptp([0, *edges]) * wavenumber(energy) > 2 * math.pi * _MOST_WAVELENGTHS
    if device.ports.n_eff_near or too_wide or not device.plain.cladding_edges:
        return
    for name, (ports,) in _leads(case, energy):
        section = ports.lead.section
        if ports.arms or not ports.count:
            continue
        x, shares = _power_across(ports)
        x = x / wavenumber(energy)
        peak = x[np.argmax(np.abs(ports.values(x)[:, 0]))]
        # A stack's layer is known by its outer face.
        faces = section.edges[np.searchsorted(section.edges, peak) - int(peak < 0)]
        in_core = shares[np.abs(x) < device.half_thickness, 0].sum()
        if faces in section.cladding_edges and abs(peak) > device.half_thickness and in_core < 0.4:
            yield (
                f"port 1 of {name}, with n_eff {ports.n_eff[0].real:.6g}, lives outside the core: "
                f"it peaks in the stack at x = {peak:.0f} nm. To choose another, set "
                "device.modes and device.n_eff_near; wgrse modes lists the bound ones"
            )


def _leads(case: Case, *energies: float) -> Iterator[tuple[str, list[Ports]]]:
    device = case.device
    names = {device.left: "the left lead", device.right: "the right lead"}
    for section, name in names.items():
        if len(section.edges) > 1:
            ports = [ports_of(section, e, case.polarization, device.ports) for e in energies]
            yield name if len(names) > 1 else "each lead", ports


def _power_across(ports: Ports) -> tuple[Array, Array]:
    """Points x in units of 1/k0, and each involved mode's share of power there, [x, mode]."""
    profiles = ports.lead.profiles
    x, weights = profiles.quadrature()
    powers = np.abs(profiles.at(x)[:, ports.involved] ** 2)
    powers *= np.abs(weights * profiles.weight_at(x))[:, None]
    return x, powers / powers.sum(axis=0)


def _of_supermodes(name: str, ends: list[Ports]) -> Iterator[str]:
    cores = cores_of(ends[-1].lead)
    if len(cores) < 2:
        return
    yield (
        f"{name} has {len(cores)} cores, so its ports are supermodes of them all; for ports on "
        'single arms, set device.ports = "arms"'
    )
    count, homes = min(ports.count for ports in ends), []
    for ports in ends if count else ():
        x, shares = _power_across(ports)
        layers = np.searchsorted(ports.lead.guide.edges, x)
        homes.append(np.array([shares[np.isin(layers, core), :count].sum(0) for core in cores]))
    moved = np.flatnonzero(count and np.abs(homes[0] - homes[1]).max(axis=0) > 0.5)
    if len(moved):
        yield (
            f"port {moved[0] + 1} of {name} passes from one core to another within the sweep, "
            "since supermodes are numbered by n_eff"
        )


def _of_arms(name: str, ends: list[Ports], case: Case) -> Iterator[str]:
    exchanged = 0.0
    for ports, energy in zip(ends, (case.energy_ev.min(), case.energy_ev.max())):
        phases = wavenumber(energy) * ports.lead.n_eff[ports.involved].real
        for length in np.geomspace(_REACH_NM / 100, _REACH_NM, 40):
            carried = (ports.mixing.T * np.exp(1j * phases * length)) @ ports.mixing
            crossing = np.abs(carried - np.diag(carried.diagonal())) ** 2
            exchanged = max(exchanged, crossing.sum(axis=0).max(initial=0))
    if exchanged > _NOTICEABLE:
        yield (
            f"the arms of {name} still exchange power, up to {min(exchanged, 1):.1%} within "
            f"{_REACH_NM / 1000:g} µm of it, so S holds only at the device's own end"
        )


def _skew(ports: Ports) -> float:
    """How far two ports of unit power are from being orthogonal in power."""
    if ports.count < 2 or np.abs(ports.n_eff.imag).max() < 1e-12:
        return 0.0
    profiles, lead = ports.lead.profiles, ports.lead
    x, weights = profiles.quadrature()
    values = profiles.at(x)[:, ports.involved]
    flux = (values.conj().T * weights * profiles.weight_at(x)) @ values
    for face in (0, -1):
        rates, edge = ports.cladding_rates(face), profiles.values[face, ports.involved]
        if np.all(rates.real > np.abs(rates.imag)):  # a leaky tail has no end, and little power
            tails = np.outer(edge.conj(), edge) / np.add.outer(rates.conj(), rates)
            flux += lead.guide.weights[face] * tails
    flux = ports.mixing.conj().T @ (flux * lead.n_eff[ports.involved]) @ ports.mixing
    power = np.abs(flux + flux.conj().T)
    return float((power / np.sqrt(np.outer(*2 * [power.diagonal()])) - np.eye(len(power))).max())
