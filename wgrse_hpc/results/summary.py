"""A few lines about a result, gathered part by part so that a large file is never held whole."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from wgrse_hpc import digits
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.materials.short_names import short_name_lines
from wgrse_hpc.network import chains_of, network_of
from wgrse_hpc.parallel import hosts
from wgrse_hpc.results.port_names import light_of
from wgrse_hpc.results.powers import LISTED_PORTS, Powers
from wgrse_hpc.results.spectrum import Spectrum, has_pins
from wgrse_hpc.units import HC_EV_NM, Array

_LOSSY_PORT = 2e-5  # Im n_eff over Re n_eff
_TURNED = 0.1  # a TE fraction that lies this far on both sides of a half has changed polarization
_NARROW = (
    0.65  # waist over wavelength, below which a beam in air has much light that grazes its facet
)
_QUEUES = {
    "none": "",
    "dispatcher": "; each group took a task as it came free",
    "turns": "; the groups took tasks in turn",
}


class Summary:
    def __init__(self, parts: Iterable[Spectrum]) -> None:
        self.points = self.done = self.direct = self.missed = 0
        self._spans: dict[str, tuple[float, float]] = {}
        self._powers = Powers()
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
        for lead, side in enumerate(part.sides):
            for port in range(min(part.modes, LISTED_PORTS + 1)):
                self._widen(f"n_eff {side} {port + 1}", part.n_eff[:, lead, port])
                if part.te_fraction is not None:
                    self._widen(f"TE {side} {port + 1}", part.te_fraction[:, lead, port])
        self._powers.add(part)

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
        elif weakness := self._cause_in_a_network():
            cause = weakness
        elif self._is_bent():
            cause = (
                "Light that nears a bend's centre of curvature is not followed exactly. If that is "
                "the tail of a mode near its cut-off, device.modes can leave it out"
            )
        elif self._has_a_narrow_beam():
            cause = "So narrow a beam has a long tail on its facet, which no mesh can hold whole"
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

    def _has_a_narrow_beam(self) -> bool:
        with suppress(WgrseError):
            case, narrow = self._last.case.combination(0), _NARROW * HC_EV_NM / self._worst_energy
            has_one = any(beam.is_axial and beam.waist_nm < narrow for beam in case.beams)
            return has_one and case.guide_kind == "strip"
        return False

    def _is_bent(self) -> bool:
        with suppress(WgrseError):
            return any(part.device.bends for part in chains_of(self._last.case.combination(0)))
        return False

    def _cause_in_a_network(self) -> str | None:
        with suppress(WgrseError):
            if has_pins(self._case):
                return network_of(self._last.case.combination(0)).weakness()
        return None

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
        with suppress(WgrseError):
            lines += [
                ("Table", f"{name}: {how}") for name, how in self._last.case.between_rows.items()
            ]
        lines += self._ports()
        lines += self._powers.lines()
        lines += self._lossy_ports()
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
        for side in self._last.sides:
            spans = [
                f"{self._named(port, side)}: {self._n_eff(name)}" if port <= LISTED_PORTS else "…"
                for port in range(1, LISTED_PORTS + 2)
                if (name := f"n_eff {side} {port}") in self._spans
            ]
            listed[side] = "; ".join(spans) or "none"
        if len(set(listed.values())) == 1:
            name = f"each of {', '.join(listed)}" if has_pins(self._case) else "each lead"
            listed = {name: listed[side]}
        if any(text != "none" for text in listed.values()):
            kind = "on arms, " * (self._case["device"].get("ports") == "arms")
            yield from (("Ports", f"{name}, {kind}n_eff {text}") for name, text in listed.items())
        yield from (("Note", note) for note in self._turning_ports())
        # A stored case that today's checks refuse still has its numbers to show.
        with suppress(WgrseError):
            case = self._last.case.combination(0)
            if case.pinned:
                yield "Cell", network_of(case).description()
                return
            notes = [*kind_of(case).port_notes(), *(case.layout.notes() if case.layout else ())]
            first = "in the first combination, " * bool(self._scan)
            yield from (("Note", first + note) for note in notes)
            yield from (("Note", note) for note in self._unlike_arms())

    def _n_eff(self, name: str) -> str:
        error = 0.0
        with suppress(WgrseError):
            error = kind_of(
                self._last.case.written_out() if has_pins(self._case) else self._last.case
            ).n_eff_error
        return " to ".join(dict.fromkeys(digits.rounded(n, error, 7) for n in self._spans[name]))

    def _turning_ports(self) -> Iterator[str]:
        for name, (least, most) in self._spans.items():
            if name.startswith("TE ") and least < 0.5 - _TURNED and most > 0.5 + _TURNED:
                _, side, port = name.split()
                yield (
                    f"the {side} lead's port {port} is TE at some points and TM at others, as it "
                    "keeps to its branch where two modes mix; see te_fraction"
                )

    def _unlike_arms(self) -> Iterator[str]:
        for index, side in enumerate(self._last.sides):
            spans = [self._spans.get(f"TE {side} {n + 1}", (0, 1)) for n in range(self._modes)]
            te = np.flatnonzero([least > 0.5 + _TURNED for least, _ in spans])
            tm = np.flatnonzero([most < 0.5 - _TURNED for _, most in spans])
            if len(te) and len(tm):
                arms = self._last.arms[index]
                if set(te // arms) & set(tm // arms):
                    yield (
                        f"the {side} lead's arms have TE and TM modes in different orders. If they "
                        "are close, each port then reaches into the other arms; set polarization "
                        "for ports that keep to their own"
                    )

    def _named(self, port: int, side: str) -> str:
        label = self._last.label(port, side)
        return f"{port} ({label})" if label and not has_pins(self._case) else str(port)

    def _lossy_ports(self) -> Iterator[tuple[str, str]]:
        if (lossiness := self._spans.get("lossiness", (0, 0))[1]) > _LOSSY_PORT:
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
