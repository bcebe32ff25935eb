"""The field of a resonance: the residue of the field that sources inside the device drive."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from wgrse_hpc.analysis.illumination import converged
from wgrse_hpc.analysis.pole_fit import Prober
from wgrse_hpc.analysis.pole_windows import analytic_between, close_window
from wgrse_hpc.analysis.resonances import Resonance, find_resonances
from wgrse_hpc.case.case import Case
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.resolution import FieldNeeds
from wgrse_hpc.interpolation.loewner import Poles
from wgrse_hpc.model.model import Model
from wgrse_hpc.parallel.team import ALONE
from wgrse_hpc.scattering.field_solution import FieldSolution
from wgrse_hpc.scattering.probes import PATTERNS, ProbedSolution
from wgrse_hpc.units import Array


def resonance_of(case: Case, resonance: Resonance | int) -> Resonance:
    """Itself, or that of this number in the whole list."""
    if isinstance(resonance, Resonance):
        return resonance
    return find_resonances(case).numbered(resonance)


def converged_at_pole(
    case: Case,
    resonance: Resonance,
    measure: Callable[[Model], Array],
    tolerance: float,
    needs: FieldNeeds,
    aim: float | None = None,
) -> tuple[Array, float]:
    """As `converged`, with models that span a window around the resonance."""
    window = close_window(case, resonance.pole_ev)
    return converged(
        analytic_between(case, *window),
        measure,
        tolerance,
        needs._replace(inside=True),
        window,
        aim,
    )


def pole_members(model: Model, resonance: Resonance) -> tuple[Prober, Array, Poles]:
    """A fit's nodes in the model's window, and its poles that make up the resonance."""
    prober = Prober(model, ALONE, lambda _: None)
    fit = prober.fit(model.low, model.high)
    if fit is None or len(fit.poles.at) < resonance.degeneracy:
        raise WgrseError(
            f"resonance = {resonance.number}: no pole settles at {resonance.energy_ev:.8g} "
            "eV; is it of this case? A tighter tolerance may help"
        )
    nearest = np.argsort(np.abs(fit.poles.at - resonance.pole_ev))[: resonance.degeneracy]
    return prober, fit.nodes, fit.poles.some(nearest)


class ResonanceField:
    """Measures it on one level after another, scaled alike on all.

    Args:
        on_grid: the field [x, z] of some light, for the amplitudes [input, 1].
    """

    def __init__(
        self, resonance: Resonance, on_grid: Callable[[FieldSolution, Array], Array]
    ) -> None:
        self._resonance, self._on_grid = resonance, on_grid
        self._anchors: Array | None = None  # the points of the grid that fix phase and size

    def __call__(self, model: Model) -> Array:
        resonance = self._resonance
        prober, nodes, members = pole_members(model, resonance)
        fields: Array = np.zeros(1)
        for energy, patterns in zip(nodes.tolist(), members.right):
            if patterns.any():
                solution = ProbedSolution(model.expansion(energy), prober.items)
                inputs = np.pad(patterns, ((0, len(solution.s_matrix) - PATTERNS), (0, 0)))
                own = [self._on_grid(solution, column[:, None]) for column in inputs.T]
                fields = fields + np.stack(own, axis=-1)
        columns = fields.reshape(-1, resonance.degeneracy)
        return self._scaled(columns).reshape(fields.shape[:-1])

    def _scaled(self, columns: Array) -> Array:
        """Any mixture of a degenerate set is a resonance too. The first is the one that peaks
        highest, and each later one is orthogonal to those before it."""
        span = scipy.linalg.qr(columns, mode="economic")[0]
        if self._anchors is None:
            self._anchors = scipy.linalg.qr(span.T, mode="r", pivoting=True)[1][: span.shape[1]]
        members = span @ scipy.linalg.qr(span[self._anchors].conj().T)[0]
        member = (self._resonance.number - 1) % members.shape[1]
        return members[:, member] / members[self._anchors[member], member]
