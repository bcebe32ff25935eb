"""All reduced spaces of one symmetry class, and how they meet.

The uniform layers share one space, and each stretch of a cell has its own. Where two meet, the
field of one is projected on the other, and H goes back by the transpose. That keeps S symmetric,
and errs only by the product of what the second space lacks of E and of H.

Every block has the same `order`, so the layers' space is padded with functions that nothing feels.
Between two pieces of a cell, those coordinates stand for the first piece's functions.
"""

from collections.abc import Mapping

import numpy as np
import scipy.linalg

from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.strip.moving.forms import StretchSpace
from wgrse_hpc.guides.strip.moving.mesh import MovingMesh, PlacedGrid
from wgrse_hpc.guides.strip.moving.pieces import Joint, Span
from wgrse_hpc.guides.strip.reduced import ReducedSpace
from wgrse_hpc.modal.eigen import shift_inverted
from wgrse_hpc.modal.pencil import Pencil, forward_root, orthonormal
from wgrse_hpc.units import Array

_DAMPING = 0.2  # of what one space has and the other lacks, which would else be trapped there


class ClassSpaces:
    """Attributes:
    embeddings: for a joint, the map from the coordinates to its functions, and the admittance
        that absorbs the rest. See `matched`; by default they are the first coordinates.
    """

    def __init__(
        self, common: ReducedSpace, stretches: Mapping[MovingMesh, StretchSpace], k0: float
    ) -> None:
        self.common, self.stretches, self._k0 = common, stretches, k0
        self.order = max([common.order, *(own.order for own in stretches.values())])
        self.embeddings: dict[Joint, tuple[Array, Array]] = {}
        self._projections: dict[tuple[Span, int], tuple[Array, Array]] = {}

    def of(self, mesh: MovingMesh | None) -> ReducedSpace:
        """That of a stretch, or else of the uniform layers."""
        return self.stretches[mesh].space if mesh else self.common

    def pencil(self, section: Section, energy_ev: float) -> Pencil:
        stiffness, mass = self.common.pencil(section, energy_ev)
        spare = self.order - self.common.order
        decays = np.diag(np.linspace(9, 16, spare))
        return Pencil(
            scipy.linalg.block_diag(stiffness, -decays),
            scipy.linalg.block_diag(mass, np.eye(spare) / self._k0**2),
        )

    def on_ends(self, span: Span, matrix: Array) -> Array:
        """A span's weak form in the coordinates, [end, coordinate, end, coordinate]."""
        (left, left_loss), (right, right_loss) = self.end(span, 0), self.end(span, 1)
        n, found = len(left), np.empty((2, self.order, 2, self.order), complex)
        found[0, :, 0] = left.T @ matrix[:n, :n] @ left - 1j * left_loss
        found[1, :, 1] = right.T @ matrix[n:, n:] @ right - 1j * right_loss
        found[1, :, 0] = right.T @ matrix[n:, :n] @ left
        found[0, :, 1] = found[1, :, 0].T
        return found

    def end(self, span: Span, end: int) -> tuple[Array, Array]:
        """The map from the coordinates to the span's functions there, and an admittance."""
        joint = span.joints[end]
        if joint is None:
            forth, loss = self._projection(span, end)
            spare = self.order - self.common.order
            loss = scipy.linalg.block_diag(loss, np.eye(spare) / self._k0)
            return np.pad(forth, ((0, 0), (0, spare))), loss
        n = self.stretches[joint.mesh].order
        usual = np.eye(n, self.order), np.diag(np.arange(self.order) >= n) / self._k0
        embedding, loss = self.embeddings.get(joint, usual)
        if joint.mesh is span.mesh:
            return embedding, loss
        return self._projection(span, end)[0] @ embedding, loss

    def matched(self, joint: Joint, reference: Section, energy_ev: float) -> tuple[Array, Array]:
        """An embedding that pairs the modes at the joint with the reference guide's states. Each
        piece then hardly reflects, so its S-matrix is as smooth in energy as can be."""
        panel = joint.mesh.panels[joint.panel]
        z = np.full(1, panel.end - 0.02 * (panel.end - panel.start))
        own = self.stretches[joint.mesh].equation(panel.course, z, energy_ev)
        kappa, modes = self._modes(own.stiffness[0], own.mass[0])
        stiffness, mass = self.pencil(reference, energy_ev)
        assert mass is not None
        p, states = self._modes(stiffness, mass)
        waves = np.sqrt(p)[:, None] * (mass @ states).T
        used, rest = waves[: len(kappa)], waves[len(kappa) :]
        return modes / np.sqrt(kappa) @ used, rest.T @ rest

    def _modes(self, stiffness: Array, mass: Array) -> tuple[Array, Array]:
        """By rising decay."""
        squares, vectors = shift_inverted(stiffness, mass, self._k0**2 * (8 - 6j), scipy.linalg.eig)
        kappa = forward_root(squares)
        rank = np.argsort(kappa.imag - 0.01 * kappa.real)
        return kappa[rank], orthonormal(vectors[:, rank], mass)

    def _projection(self, span: Span, end: int) -> tuple[Array, Array]:
        """From the space beyond that end to the span's own; and the damping of what that drops."""
        if (span, end) not in self._projections:
            own, loss = self.stretches[span.mesh].space, np.empty(0)
            grids = span.mesh.grid_at(*span.place(end), own.grid.parity)
            other, beyond = self.common, PlacedGrid(self.common.grid, self.common.grid)
            if joint := span.joints[end]:
                panel, other = joint.mesh.panels[joint.panel], self.stretches[joint.mesh].space
                beyond = joint.mesh.grid_at(panel.course, panel.end, own.grid.parity)
            forth = own.nearest(other, grids.maps_from(beyond))
            if not joint:
                back = other.nearest(own, beyond.maps_from(grids))
                dropped = np.eye(len(back)) - back @ forth
                loss = _DAMPING / self._k0 * dropped.T @ dropped
            self._projections[span, end] = forth, loss
        return self._projections[span, end]
