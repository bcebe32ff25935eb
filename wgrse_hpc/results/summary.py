"""A few lines about a result, gathered part by part so that a large file is never held whole."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from wgrse_hpc.device.geometry import SIDES
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.materials.short_names import short_name_lines
from wgrse_hpc.parallel import hosts
from wgrse_hpc.results.coupling import best_combination, peak_of
from wgrse_hpc.results.port_names import light_of
from wgrse_hpc.results.spectrum import Spectrum
from wgrse_hpc.units import HC_EV_NM, Array

_LOSSY_PORT = 2e-5  # Im n_eff over Re n_eff
_LISTED_PORTS = 6  # of each lead
_QUEUES = {
    "none": "",
    "dispatcher": "; each group took a task as it came free",
    "turns": "; the groups took tasks in turn",
}


class Summary:
    def __init__(self, parts: Iterable[Spectrum]) -> None:
        self.points = self.done = self.direct = self.missed = 0
        self._spans: dict[str, tuple[float, float]] = {}
        self._efficiencies: dict[tuple[str, str], list[Array]] = {}
        self._worst_energy = np.nan
        for part in parts:
            self._add(part)
        self._info, self._case, self._modes = part.info, part.case_data, part.modes
        self._scan = part.case.scan if part.parameters else None
        self._solver, self._last = self._case["solver"], part

    def _add(self, part: Spectrum) -> None:
        self.points += len(part.done)
        self.done += int(part.done.sum())
        self.direct += int(part.direct.sum())
        self.missed += int(np.sum(part.error > part.case_data["solver"]["tolerance"]))
        if np.any(part.error > self._spans.get("error", (0, 0))[1]):
            self._worst_energy = part.energy_ev[np.nanargmax(part.error)]
        solved = part.order > 0
        self._widen("energy", part.energy_ev)
        self._widen("error", part.error)
        self._widen("order", part.order[solved])
        self._widen("lossiness", np.abs(part.n_eff_imag / part.n_eff).ravel())
        for side in SIDES:
            for port in range(min(part.modes, _LISTED_PORTS + 1)):
                self._widen(f"n_eff {side} {port + 1}", part.n_eff[:, SIDES.index(side), port])
                self._widen(f"T {side} {port + 1}", part.transmission(1, port + 1, side))
            self._widen(f"T {side}", part.transmission(side=side))
            self._widen(f"R {side}", part.reflection(side=side))
            self._widen(f"loss {side}", part.loss(side=side))
            if part.radiated is not None:
                self._widen(f"up {side}", part.power_up(side=side))
                self._widen(f"down {side}", part.power_down(side=side))
            for beam in part.beams:
                curve = part.wavelength_nm, part.efficiency(beam, side=side)
                self._efficiencies.setdefault((beam, side), []).append(np.array(curve))

    def _widen(self, name: str, values: Array) -> None:
        known = np.concatenate([values[~np.isnan(values)], self._spans.get(name, ())])
        if len(known):
            self._spans[name] = known.min(), known.max()

    def _span(self, name: str, style: str = ".6g") -> str:
        return " to ".join(dict.fromkeys(format(value, style) for value in self._spans[name]))

    def shortfall(self) -> str | None:
        if not self.missed:
            return None
        worst = self._spans["error"][1]
        if worst < 1e-8:
            cause = "Round-off, which grows with length and Q, allows no more"
        elif (light := self._case["polarization"]) != "TE":
            cause = "In TM, corners" if light == "TM" else "Corners"
            cause += " of metals and crowded edges converge slowly"
        else:
            cause = "A finer basis would pass the limits on order and work, or be lost in round-off"
        return (
            f"the tolerance {self._solver['tolerance']:g} was not reached at {self.missed} of "
            f"{self.done} points: the estimated error is up to {worst:.1e}, at "
            f"{self._worst_energy:.8g} eV. {cause}"
        )

    def lines(self) -> list[tuple[str, str]]:
        low, high = self._spans["energy"]
        wavelengths = " to ".join(dict.fromkeys(f"{HC_EV_NM / e:.6g}" for e in (high, low)))
        state = f"{self.done} of {self.points} done" if self.done < self.points else self.points
        lines = [
            ("Points", f"{state}; {self._span('energy', '.8g')} eV ({wavelengths} nm)"),
            (
                "Light",
                f"{light_of(self._case)}, up to {self._modes} guided mode(s) in a lead",
            ),
        ]
        if self._scan:
            spans = (
                f"{name} ({len(own)}, {own[0]:.6g} to {own[-1]:.6g})"
                for name, own in self._scan.values.items()
            )
            lines.append(("Scan", f"{self._scan.size} combinations of {', '.join(spans)}"))
        lines += [("Material", line) for line in short_name_lines(self._case)]
        lines += self._ports()
        lines += self._powers()
        if "order" in self._spans:
            lines += [("Basis", self._basis()), ("Accuracy", self._accuracy())]
        if '"slab": {"thickness_nm"' in json.dumps(self._case):
            lines.append(
                ("Model", "a slab's effective index stands for the height: an APPROXIMATION")
            )
        if self._solver["guided_only"]:
            lines.append(("Model", "guided modes only: an APPROXIMATION that leaves out radiation"))
        return [*lines, *self._how_run()]

    def _ports(self) -> Iterator[tuple[str, str]]:
        listed = {}
        for side in SIDES:
            spans = [
                f"{self._named(port, side)}: {self._span(name, '.7g')}"
                if port <= _LISTED_PORTS
                else "…"
                for port in range(1, _LISTED_PORTS + 2)
                if (name := f"n_eff {side} {port}") in self._spans
            ]
            listed[side] = "; ".join(spans) or "none"
        if listed["left"] == listed["right"]:
            listed = {"each lead": listed["left"]}
        if any(text != "none" for text in listed.values()):
            kind = "on arms, " * (self._case["device"].get("ports") == "arms")
            yield from (("Ports", f"{name}, {kind}n_eff {text}") for name, text in listed.items())
        # A stored case that today's checks refuse still has its numbers to show.
        with suppress(WgrseError):
            case = self._last.case.combination(0)
            notes = [*kind_of(case).port_notes(), *(case.layout.notes() if case.layout else ())]
            first = "in the first combination, " * bool(self._scan)
            yield from (("Note", first + note) for note in notes)

    def _named(self, port: int, side: str) -> str:
        label = self._last.label(port, side)
        return f"{port} ({label})" if label else str(port)

    def _powers(self) -> Iterator[tuple[str, str]]:
        side = next((side for side in SIDES if f"T {side}" in self._spans), None)
        if side is None:
            return

        def spans(*names: str) -> str:
            return ", ".join(f"{name} {self._span(f'{name} {side}', '.5g')}" for name in names)

        yield "Mode 1", f"from the {side}, into all modes: {spans('T', 'R', 'loss')}"
        if "layout" in self._case:
            far, last = SIDES[side == "left"], self._last
            shares = [
                f"{last.port_name(port, far)} {self._span(name, '.5g')}"
                for port in range(1, _LISTED_PORTS + 1)
                if (name := f"T {side} {port}") in self._spans
            ]
            yield "Power", f"from {last.port_name(1, side)} into {', '.join(shares) or 'no port'}"
        if f"up {side}" in self._spans:
            yield "Radiated", spans("up", "down")
        for (beam, own_side), parts in self._efficiencies.items():
            if own_side == side:
                wavelengths, efficiency = np.hstack(parts)
                rows, at = np.s_[:], ""
                if scan := self._scan:
                    rows = best_combination(efficiency, points := self.points // scan.size)
                    values = scan.combination((rows.start or 0) // points).items()
                    at = "; best at " + ", ".join(f"{name} = {value:.6g}" for name, value in values)
                yield "Beam", f"{beam}: {peak_of(wavelengths[rows], efficiency[rows])}{at}"
        if (lossiness := self._spans["lossiness"][1]) > _LOSSY_PORT:
            yield (
                "Ports",
                (
                    f"leak or absorb (Im n_eff up to {lossiness:.1e} of Re n_eff), so |S|² is "
                    "a power fraction only to about that; loss includes their own"
                ),
            )

    def _basis(self) -> str:
        size = f", N = {self._solver['size']}" if "size" in self._solver else ""
        return (
            f"{self._solver['basis']}{size}, matrices of order {self._span('order', '.0f')}; "
            f"{self.direct} points solved directly, {self.done - self.direct} interpolated"
        )

    def _accuracy(self) -> str:
        if "error" not in self._spans:
            return "not estimated: the analytic basis follows size, not tolerance (wgrse converge)"
        verdict = f"NOT met at {self.missed} points" if self.missed else "met"
        return (
            f"estimated error of S at most {self._spans['error'][1]:.1e}; "
            f"tolerance {self._solver['tolerance']:g} {verdict}"
        )

    def _how_run(self) -> list[tuple[str, str]]:
        info = self._info
        lines = [
            (
                "Run",
                f"{info['ranks']} rank(s) in {info['groups']} group(s), {info['threads']} "
                f"thread(s) each; eigensolver {info['eigensolver']}; "
                f"HDF5 driver {info['hdf5_driver']}",
            )
        ]
        if "hosts" in info:
            lines.append(("Hosts", hosts.listed(info["hosts"]) + _QUEUES[info["queue"]]))
        if np.isfinite(info["seconds"]).all():
            mean = info["seconds"].mean(axis=0)
            shares = sorted(zip(mean / mean.sum(), info["phases"]), reverse=True)[:3]
            where = ", ".join(f"{name} {share:.0%}" for share, name in shares)
            memory = f"{info['peak_bytes'].max() / 2**20:.0f} MiB a rank"
            lines.append(("Cost", f"{mean.sum():.2f} s ({where}); {memory}"))
        return lines
