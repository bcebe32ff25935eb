"""The light in a device for one incoming mode, as each layer's modal amplitudes."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.accuracy import leads, refinement
from wgrse_hpc.accuracy.model import Model
from wgrse_hpc.basis.families import Reach
from wgrse_hpc.basis.mesh import Resolution
from wgrse_hpc.case.case import Case
from wgrse_hpc.case.geometry import Blend, Chain, Section
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.jobs.checks import check_case
from wgrse_hpc.jobs.forecast import small_job_eigensolver
from wgrse_hpc.jobs.slips import warn_of_slips
from wgrse_hpc.parallel.threads import blas_threads
from wgrse_hpc.results.spectrum import SIDES
from wgrse_hpc.scattering import layers
from wgrse_hpc.scattering.blocks import Passage, Piece, flipped, full_matrix
from wgrse_hpc.scattering.frame import Modes
from wgrse_hpc.scattering.interior import Interior, halves
from wgrse_hpc.scattering.tree import Lead, Part
from wgrse_hpc.units import Array

_DEAREST_LEVEL_SECONDS = 6.0  # nominal


class Stretch(NamedTuple):
    """u = Σ mode (forward exp(iκ(z - start)) + backward exp(iκ(end - z))).

    A lead has no length: it starts and ends at its face, and reaches from there to one `side`.
    """

    start: float
    length: float
    section: Section | Blend
    modes: Modes
    forward: Array
    backward: Array
    side: str | None = None

    @property
    def end(self) -> float:
        return self.start + self.length


class Light:
    def __init__(self, model: Model, mode: int, side: str) -> None:
        self.model, self.frame = model, model.frame(model.high)
        count = len(self.frame.p)
        self._modes = lru_cache(maxsize=max(2**27 // (32 * count**2), 8))(self._solve)
        self._interior = Interior(self._leaf, count)
        self._root = Chain(tuple(model.items))
        left, right = leads.mode_counts(model.case, model.high)
        arriving = np.eye(left + right)[:, [mode - 1 + left * (side == "right")]]
        self._inputs = np.split(arriving, [left])
        leaving = np.abs(full_matrix(self._interior.piece(self._root)) @ arriving) ** 2
        self.leaving = dict(zip(SIDES, np.split(leaving[:, 0], [left])))

    def stretches(self, wanted: Callable[[float, float], bool] | None = None) -> Iterator[Stretch]:
        """Both leads, and the layers in each span of z that is `wanted`."""
        waiting: list[tuple[Part, float, Array, Array]] = [
            (self._root, 0.0, self._inputs[0], self._inputs[1])
        ]
        while waiting:
            part, start, from_left, from_right = waiting.pop()
            end = start + part.length
            at_end = start == 0 or end >= self._root.length * (1 - 1e-12)
            if wanted and not at_end and not wanted(start, end):
                continue
            if pair := halves(part):
                rightward, leftward = self._interior.between(pair, from_left, from_right)
                waiting.append((pair[1], start + pair[0].length, rightward, from_right))
                waiting.append((pair[0], start, from_left, leftward))
            elif isinstance(part, Lead):
                yield self._in_lead(part, start, from_left[:, 0], from_right[:, 0])
            else:
                yield self._in_layer(part, start, from_left[:, 0], from_right[:, 0])

    def _solve(self, section: Section | Blend) -> Modes:
        if section != self.model.reference:
            return self.frame.modes(section)
        identity = np.eye(len(self.frame.p), dtype=complex)
        return Modes(self.frame.p, identity, identity)

    def _leaf(self, part: Part) -> Piece:
        """With every state: those that die between two layers still show in the field."""
        p = self.frame.p
        if isinstance(part, Lead):
            block = layers.lead_block(self.frame, part.section, self._modes(part.section), len(p))
            return flipped(block) if part.on_right else block
        if part.section == self.model.reference:
            return Passage(np.exp(1j * p * part.length))
        return layers.layer_block(p, self._modes(part.section), part.length, len(p))

    def _in_layer(self, layer: Part, start: float, from_left: Array, from_right: Array) -> Stretch:
        modes, p = self._modes(layer.section), self.frame.p
        if layer.section == self.model.reference:
            waves = from_left / np.sqrt(p), from_right / np.sqrt(p)
            return Stretch(start, layer.length, layer.section, modes, *waves)
        modes = modes._replace(kappa=layers.decaying(modes.kappa))
        even, odd = (
            np.linalg.solve(layers.incoming(p, modes, *factors), from_left + sign * from_right)
            for factors, sign in zip(layers.halves(modes.kappa, layer.length), (1, -1))
        )
        return Stretch(start, layer.length, layer.section, modes, even + odd, even - odd)

    def _in_lead(self, lead: Lead, face: float, from_left: Array, from_right: Array) -> Stretch:
        modes, p = self._modes(lead.section), self.frame.p
        outside, inside = (from_right, from_left) if lead.on_right else (from_left, from_right)
        ports, scales = layers.port_scales(self.frame, lead.section, modes)
        arriving, ones = np.zeros(len(p), complex), np.ones(len(p))
        arriving[ports] = scales * outside
        source = 2 * inside - layers.incoming(p, modes, ones, -modes.kappa) @ arriving
        leaving = np.linalg.solve(layers.incoming(p, modes, ones, modes.kappa), source)
        forward, backward = (leaving, arriving) if lead.on_right else (arriving, leaving)
        return Stretch(face, 0.0, lead.section, modes, forward, backward, SIDES[lead.on_right])


def lit_case(case: Case, energy_ev: float, mode: int, side: str) -> Case:
    """The case at this energy in the numerical basis, if the mode can come in."""
    case = case.with_numerical_basis().at_energies([energy_ev])
    check_case(case)
    warn_of_slips(case)
    if case.solver.guided_only:
        raise WgrseError("solver.guided_only = true: that model has no field outside its modes")
    if side not in SIDES:
        raise WgrseError(f"side = {side!r}: should be 'left' or 'right'")
    count = leads.mode_counts(case, energy_ev)[SIDES.index(side)]
    if not 1 <= mode <= count:
        raise WgrseError(
            f"mode = {mode}: the {side} lead guides {count} mode(s) at {energy_ev:g} eV"
        )
    return case


def converged(
    case: Case,
    measure: Callable[[Model], Array],
    tolerance: float,
    x_window: tuple[float, ...] = (),
    reach_nm: float = 0.0,
) -> tuple[Array, float]:
    """A measurement at the case's one energy, refined towards the tolerance, and its error."""
    eigensolver = small_job_eigensolver(case)
    start = refinement.first_resolution(case, tolerance)

    def model_at(resolution: Resolution) -> Model:
        return Model(case, case.energy_ev, resolution, eigensolver, Reach(x_window, reach_nm))

    def evaluate(resolution: Resolution, _: Array) -> refinement.Level | None:
        model = model_at(resolution)
        if resolution.level > 1 and model.seconds > _DEAREST_LEVEL_SECONDS:
            return None
        values = measure(model)[None]
        return refinement.Level(
            values, np.zeros(1), np.ones(1), model.order, model.family.safety_factor, model.seconds
        )

    width = max(x_window, default=0) - min(x_window, default=0)
    if width > 1e7 or model_at(start._replace(level=1)).order > limits.NUMERICAL_ORDER:
        raise WgrseError(
            f"x_nm spans {width:g} nm, which needs matrices of order above the limit of "
            f"{limits.NUMERICAL_ORDER}; narrow it"
        )
    with blas_threads(1):
        answer = refinement.refine(
            evaluate, 1, start, tolerance, refinement.round_off(case, case.energy_ev[0])
        )
    return answer.values[0], float(answer.error[0])
