"""The lines of a summary that say where the first mode's power goes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wgrse_hpc import digits
from wgrse_hpc.results.coupling import best_combination, peak_of
from wgrse_hpc.results.spectrum import Spectrum, has_pins
from wgrse_hpc.units import Array

LISTED_PORTS = 6  # of each lead


class Point(NamedTuple):
    power: float
    error: float
    row: int
    wavelength_nm: float


def _targets(spectrum: Spectrum, side: str) -> dict[str, int]:
    """The first few ports of the other leads: their names, and their places in S."""
    others = [other for other in spectrum.sides if other != side]
    ports = [(n, other) for n in range(1, spectrum.modes + 1) for other in others]
    return {spectrum.port_name(*port): spectrum.port(*port) for port in ports[:LISTED_PORTS]}


class Powers:
    """Keeps the least and the greatest of each power, with their errors, part by part."""

    def __init__(self) -> None:
        self._extremes: dict[tuple[str, str], list[Point]] = {}
        self._efficiencies: dict[tuple[str, str], list[Array]] = {}
        self._rows = 0

    def add(self, part: Spectrum) -> None:
        for side in part.sides[:LISTED_PORTS]:
            through, back = part.transmission(side=side), part.reflection(side=side)
            self._widen(part, (side, "T"), through, part.power_error(through, part.modes))
            self._widen(part, (side, "R"), back, part.power_error(back, part.modes))
            self._widen(part, (side, "loss"), part.loss(side=side), part.loss_error(side=side))
            for name, target in _targets(part, side).items():
                power = np.abs(part.S[:, target, part.port(1, side)]) ** 2
                self._widen(part, (side, f"into {name}"), power, part.power_error(power))
            if part.radiated is not None:
                self._widen(part, (side, "up"), part.power_up(side=side), part.error)
                self._widen(part, (side, "down"), part.power_down(side=side), part.error)
            for beam in part.beams:
                power = part.efficiency(beam, side=side)
                curve = np.array([part.wavelength_nm, power, part.power_error(power)])
                self._efficiencies.setdefault((side, beam), []).append(curve)
        for name in part.dipoles:
            purcell, beta = part.purcell(name), np.nansum(part.beta(name), axis=1) + 0 * part.error
            self._widen(part, (name, "Purcell factor"), purcell, purcell * part.error)
            self._widen(part, (name, "β"), beta, 2 * part.error)
        self._rows += len(part.done)
        self._last = part

    def _widen(self, part: Spectrum, key: tuple[str, str], powers: Array, errors: Array) -> None:
        if not np.isnan(powers).all():
            rows = int(np.nanargmin(powers)), int(np.nanargmax(powers))
            new = (Point(powers[i], errors[i], self._rows + i, part.wavelength_nm[i]) for i in rows)
            known = sorted([*self._extremes.get(key, ()), *new])
            self._extremes[key] = [known[0], known[-1]]

    def lines(self) -> Iterator[tuple[str, str]]:
        yield from self._of_first_mode()
        for name in self._last.dipoles:
            if best := self._extremes.get((name, "Purcell factor"), [None])[-1]:
                text = f"{name}: Purcell factor {self._span(name, 'Purcell factor')}"
                if self._rows > 1:
                    text += f", the most at {best.wavelength_nm:.7g} nm"
                    text += self._at(best.row) if self._last.parameters else ""
                has_ports = self._extremes[name, "β"][-1].power > 0
                yield "Dipole", text + f"; β into all ports {self._span(name, 'β')}" * has_ports

    def _of_first_mode(self) -> Iterator[tuple[str, str]]:
        last = self._last
        side = next((side for side in last.sides if (side, "T") in self._extremes), None)
        if side is None:
            return

        reached = [
            name for name in _targets(last, side) if (side, f"into {name}") in self._extremes
        ]

        def named(*names: str) -> str:
            return ", ".join(f"{name} {self._span(side, name)}" for name in names)

        source = f"pin {side}" if has_pins(last.case_data) else side
        yield "Mode 1", f"from the {source}, into all modes: {named('T', 'R', 'loss')}"
        if "layout" in last.case_data or last.te_fraction is not None:
            shares = [f"{name} {self._span(side, f'into {name}', True)}" for name in reached]
            yield "Power", f"from {last.port_name(1, side)} into {', '.join(shares) or 'no port'}"
        if (side, "up") in self._extremes:
            yield "Radiated", named("up", "down")
        for beam in last.beams:
            yield "Beam", f"{beam}: {self._peak(*np.hstack(self._efficiencies[side, beam]))}"
        if last.parameters and not (last.beams or last.dipoles):
            best = self._extremes[side, name := "T" if reached else "R"][1]
            size = f"{name} {digits.or_below(best.power, best.error)}"
            yield "Best", f"the greatest, {size} at {best.wavelength_nm:.6g} nm{self._at(best.row)}"

    def _span(self, side: str, name: str, in_db: bool = False) -> str:
        ends = [point[:2] for point in self._extremes[side, name]]
        if all(abs(power) <= error for power, error in ends):
            ends = [max(ends, key=sum)]
        texts = {digits.or_below(*end): digits.decibels(*end) if in_db else "" for end in ends}
        return " to ".join(texts) + f" ({' to '.join(texts.values())})" * in_db

    def _peak(self, wavelengths: Array, efficiency: Array, errors: Array) -> str:
        rows, at = np.s_[:], ""
        if self._last.parameters:
            rows = best_combination(efficiency, len(self._last.case.energy_ev))
            at = self._at(rows.start or 0)
        peak = peak_of(wavelengths[rows], efficiency[rows])
        return f"{peak.spoken(errors[np.nanargmax(efficiency)]) if peak else None}{at}"

    def _at(self, row: int) -> str:
        case = self._last.case
        assert case.scan
        values = case.scan.combination(row // len(case.energy_ev)).items()
        return "; best at " + ", ".join(f"{name} = {value:.6g}" for name, value in values)
