"""What is to be made large or small: an expression of the powers at one frequency."""

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.case.expressions import Scope, mentions
from wgrse_hpc.case.tables.validation import brief
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.modal.ports import PortSet
from wgrse_hpc.model import leads
from wgrse_hpc.units import Array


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
        self.beams = [beam.name for beam in case.beams if mentions(self.text, beam.name)]
        self._all_beams = [beam.name for beam in case.beams]

    def at(
        self, case: Case, values: Array, energy_ev: float
    ) -> tuple[float, Array, dict[tuple[str, int | None], float]]:
        """From S with the beams' rows, [row, port]: its value; the weights with which
        Re Σ weights δvalues is its change; and its own slopes by parameters."""
        left, right = leads.leads(case, energy_ev)
        ports, powers = values.shape[1], np.abs(values) ** 2
        entries: dict[str, tuple[int, int]] = {
            name: (ports + row, 0) for row, name in enumerate(self.beams)
        }
        if self.beams and 0 not in left.slots:
            raise WgrseError(
                f"{self._place}: a beam's efficiency is from left mode 1, and there is none"
            )

        def power(first: int, lead: PortSet, side: str) -> object:
            def of(source: float = 1, target: float = 1) -> float:
                for mode, own, end in ((source, left, "left"), (target, lead, side)):
                    if mode - 1 not in own.slots:
                        raise WgrseError(f"the {end} lead {own.offered()}, so no mode {mode:g}")
                entry = first + lead.slots.index(int(target) - 1), left.slots.index(int(source) - 1)
                entries[name := f"{entry}"] = entry
                names.setdefault(name, float(powers[entry]))
                return scope.variable(name)

            return of

        names = dict.fromkeys(self._all_beams, 0.0) | case.parameters
        names |= {name: float(powers[entries[name]]) for name in self.beams}
        scope = Scope(names, {"T": power(left.count, right, "right"), "R": power(0, left, "left")})  # type: ignore[dict-item]
        try:
            value, slopes = scope.number(self.text), scope.slopes(self.text)
        except WgrseError as error:
            raise WgrseError(f"{self._place}: {error}") from None
        weights = np.zeros_like(values)
        for name, entry in entries.items():
            weights[entry] += 2 * slopes.pop((name, None), 0.0) * values[entry].conj()
        return value, weights, slopes

    def shares(self, values: Array) -> Array:
        """Of each frequency, [point], in the mean or the worst case."""
        if self.worst:
            return 1.0 * (np.arange(len(values)) == np.argmin(self.sign * values))
        return np.full(len(values), 1 / len(values))
