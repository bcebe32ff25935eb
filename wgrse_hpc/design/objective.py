"""What is to be made large or small: an expression of the powers at one frequency."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.case.expressions import Scope, Undefined, Variable, mentions
from wgrse_hpc.case.tables.validation import brief
from wgrse_hpc.errors import WgrseError, suggestion
from wgrse_hpc.guides.variation import Outputs, Slopes
from wgrse_hpc.model import leads
from wgrse_hpc.results.port_names import port_names_of
from wgrse_hpc.results.spectrum import Spectrum
from wgrse_hpc.units import Array


def values_of(spectrum: Spectrum, point: int, outputs: Outputs) -> Array:
    """As `Slopes.values`."""
    ports = np.flatnonzero(np.isfinite(spectrum.n_eff[point]))
    beams = [spectrum.beams[name][point, ports] for name in outputs.beams]
    purcell = [spectrum.purcell(name)[point] for name in outputs.dipoles]
    return outputs.stacked(spectrum.S[point][np.ix_(ports, ports)], beams, purcell)


def _ports_of(case: Case, energy_ev: float) -> list[tuple[int, int]]:
    """For each row of S, its lead and its number there, both from 0."""
    if case.pinned:
        from wgrse_hpc.network import network_of  # few cases have pins

        guides = (link.guide for link in network_of(case).outlets)
        each = [leads.leads(guide, energy_ev)[0].slots for guide in guides]
    else:
        each = [ports.slots for ports in leads.leads(case, energy_ev)]
    return [(lead, slot) for lead, slots in enumerate(each) for slot in slots]


class Objective:
    def __init__(self, case: Case) -> None:
        if case.optimize is None:
            raise WgrseError(
                "optimize is missing: it names the objective, and the parameters to vary"
            )
        aim = case.optimize
        self.sign, self.worst = 1 if aim.maximize is not None else -1, aim.over == "worst"
        self.text = aim.maximize or aim.minimize or ""
        self._place = f"optimize.{'maximize' if self.sign > 0 else 'minimize'} = {brief(self.text)}"
        self.corners = [{}, *(aim.corners or [])]  # the values that each changes
        self.outputs = Outputs(
            *(
                [own.name for own in some if mentions(self.text, own.name)]
                for some in (case.beams, case.dipoles)
            )
        )

    def at_corners(self, case: Case) -> list[Case]:
        """The case itself, and then with each corner's changes."""
        return [case.with_parameters(own) if own else case for own in self.corners]

    def check(self, case: Case) -> None:
        """That all it names is there, before anything is solved."""
        for energy in {float(case.energy_ev.min()), float(case.energy_ev.max())}:
            count = len(_ports_of(case, energy))
            blank = self.outputs.stacked(np.zeros((count, count)), [], [])
            self.at(
                case, blank + np.random.default_rng(0).uniform(0.2, 0.3, blank.shape), energy, True
            )

    def at(
        self, case: Case, values: Array, energy_ev: float, only_names: bool = False
    ) -> tuple[float, Array, dict[Variable, float]]:
        """From `Slopes.values`: its value; the weights with which Re Σ weights δvalues is its
        change; and its own slopes by parameters."""
        ports, (beams, dipoles) = _ports_of(case, energy_ev), self.outputs
        entries = {name: (len(ports) + row, 0) for row, name in enumerate(beams)}
        if beams and (0, 0) not in ports:
            raise WgrseError(
                f"{self._place}: a beam's efficiency is from left mode 1, and there is none"
            )
        is_power = np.arange(len(values))[:, None] < len(ports) + len(beams)
        numbers = np.where(is_power, np.abs(values) ** 2, values.real)

        def read(row: int, column: int) -> float:
            entries[name := f"{row, column}"] = row, column
            names.setdefault(name, float(numbers[row, column]))
            return scope.variable(name)

        def by_modes(lead: int, source: float = 1, target: float = 1) -> float:
            for end, mode in ((0, source), (lead, target)):
                if (end, mode - 1) not in ports:
                    offered = (
                        "lacks it" if case.pinned else leads.leads(case, energy_ev)[end].offered()
                    )
                    raise WgrseError(
                        f"the {('left', 'right')[end]} lead {offered}, so no mode {mode:g}"
                    )
            return read(ports.index((lead, int(target) - 1)), ports.index((0, int(source) - 1)))

        def power(source: str, target: str) -> float:
            known = [*port_names_of(case, ports), *beams]
            for name in (name for name in (source, target) if name not in known):
                raise WgrseError(f"there is no port {name!r}; {suggestion(name, known)}")
            column, row = sorted(map(known.index, (source, target)))
            if column >= len(ports):
                raise WgrseError("the power from one beam into another has no gradient")
            return read(row, column)

        def purcell(name: str) -> float:
            if name not in dipoles:
                known = [dipole.name for dipole in case.dipoles]
                raise WgrseError(f"there is no dipole {name!r}; {suggestion(name, known)}")
            return read(len(ports) + len(beams) + dipoles.index(name), 0)

        names = {beam.name: 0.0 for beam in case.beams} | case.parameters
        names |= {name: float(numbers[entries[name]]) for name in beams}
        own = {"T": partial(by_modes, 1), "R": partial(by_modes, 0)}
        scope = Scope(names, own | {"power": power, "purcell": purcell})  # type: ignore[operator]
        try:
            value, slopes = scope.number(self.text), scope.slopes(self.text)
        except WgrseError as error:
            if only_names and isinstance(error, Undefined):
                return np.nan, values, {}  # it may be defined only for the true powers
            raise WgrseError(f"{self._place}: {error}") from None
        weights, factors = np.zeros_like(values), np.where(is_power, 2 * values.conj(), 1)
        for name, entry in entries.items():
            weights[entry] += slopes.pop((name, None), 0.0) * factors[entry]
        return value, weights, slopes

    def shares(self, values: Array) -> Array:
        """Of each frequency of each corner, [point], in the mean or the worst case."""
        if self.worst:
            return 1.0 * (np.arange(len(values)) == np.argmin(self.sign * values))
        return np.full(len(values), 1 / len(values))

    def of_spectra(self, cases: Sequence[Case], spectra: Sequence[Spectrum]) -> tuple[float, float]:
        """Those of its corners give its value, and the estimated error of that."""
        values, errors = [], []
        for case, spectrum in zip(cases, spectra):
            for point, (energy, error) in enumerate(zip(spectrum.energy_ev, spectrum.error)):
                own = values_of(spectrum, point, self.outputs)
                value, weights, _ = self.at(case, own, energy)
                values.append(value)
                errors.append(
                    error * (np.sum(np.abs(weights) * np.maximum(np.abs(own), 1)) + error)
                )
        shares = self.shares(np.array(values))
        return float(shares @ values), float(max(errors) if self.worst else shares @ errors)

    def slopes(
        self, case: Case, variables: Sequence[Variable], found: Sequence[Slopes]
    ) -> tuple[Array, Array]:
        """Its value at each frequency, [point], and its gradient there, [point, variable]."""
        values, gradients = [], []
        for energy, own in zip(case.energy_ev, found):
            value, weights, direct = self.at(case, own.values, energy)
            values.append(value)
            through = np.tensordot(weights, own.slopes, 2).real
            gradients.append(through + [direct.get(variable, 0.0) for variable in variables])
        return np.array(values), np.array(gradients)
