"""A few lines about a result, gathered part by part so that a large file is never held whole."""

from collections.abc import Iterable

import numpy as np

from wgrse_hpc.materials.short_names import short_name_lines
from wgrse_hpc.parallel import hosts
from wgrse_hpc.results.spectrum import Spectrum
from wgrse_hpc.units import HC_EV_NM, Array

_QUEUES = {
    "none": "",
    "dispatcher": "; each group took a task as it came free",
    "turns": "; the groups took tasks in turn",
}


class Summary:
    def __init__(self, parts: Iterable[Spectrum]) -> None:
        self.points = self.done = self.direct = self.missed = 0
        self._spans: dict[str, tuple[float, float]] = {}
        self._worst_energy = np.nan
        for part in parts:
            self._add(part)
        self._info, self._case, self._modes = part.info, part.case_data, part.modes
        self._solver = self._case["solver"]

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
        self._widen("T", part.transmission())
        self._widen("R", part.reflection())
        self._widen("loss", part.loss())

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
        elif self._case["polarization"] == "TM":
            cause = "In TM, corners of metals and slanted or crowded edges converge slowly"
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
                f"{self._case['polarization']}, up to {self._modes} guided mode(s) in a lead",
            ),
        ]
        lines += [("Material", line) for line in short_name_lines(self._case)]
        if "T" in self._spans:
            powers = (f"{name} {self._span(name, '.5g')}" for name in ("T", "R", "loss"))
            lines.append(("Mode 1", "from the left, into all modes: " + ", ".join(powers)))
        if "order" in self._spans:
            lines += [("Basis", self._basis()), ("Accuracy", self._accuracy())]
        if self._solver["guided_only"]:
            lines.append(("Model", "guided modes only: an APPROXIMATION that leaves out radiation"))
        return [*lines, *self._how_run()]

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
