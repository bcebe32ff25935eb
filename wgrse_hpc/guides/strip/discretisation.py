"""Meshes a strip device, and fits its reduced spaces to an interval of energies."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import chain, product
from typing import Any

import numpy as np

from wgrse_hpc import checkpoints
from wgrse_hpc.case.case import Case
from wgrse_hpc.device.geometry import Chain, Device, Node, layer_count, leaves
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.bends.margins import slowest_tail
from wgrse_hpc.guides.discretisation import Discretisation, Sharing
from wgrse_hpc.guides.reference import commonest_section
from wgrse_hpc.guides.resolution import FieldNeeds, Resolution
from wgrse_hpc.guides.strip.basis import StripBasis
from wgrse_hpc.guides.strip.fit.classes import Coarser, Fits
from wgrse_hpc.guides.strip.fit.progress import Outcome
from wgrse_hpc.guides.strip.light.lighting import Lighting
from wgrse_hpc.guides.strip.ports.port_set import StripPorts, within
from wgrse_hpc.guides.strip.reduced.spaces import ClassSpaces
from wgrse_hpc.guides.strip.section.grid import Parity
from wgrse_hpc.guides.strip.section.mesher import WaveDigits
from wgrse_hpc.guides.strip.segments.partition import Meshing, Partition, partition_of
from wgrse_hpc.guides.strip.segments.parts import Piece
from wgrse_hpc.guides.strip.targets import sharpest_point, targets_of
from wgrse_hpc.units import Array, wavenumber

_PATTERN_ENERGIES = 5  # which show how the materials disperse
_MANY_POINTS = 8  # from which spans are interpolated in energy
_MANY_LAYERS = 6  # from which a grating repays the junctions with its leads


class StripDiscretisation(Discretisation):
    partition: Partition
    _classes: list[ClassSpaces]
    _outcomes: list[Outcome]
    _expected_order: int

    def __init__(
        self,
        case: Case,
        low: float,
        high: float,
        resolution: Resolution,
        needs: FieldNeeds,
        ports_of: Callable[[Section, float], StripPorts],
        coarser: "StripDiscretisation | None" = None,
    ) -> None:
        """The fit starts from the spaces of a `coarser` level, and keeps its margins."""
        self._device = device = case.device
        self._low, self._high, self._needs, self._ports_of = low, high, needs, ports_of
        self._coarser = coarser if coarser and coarser._classes else None
        self._targets = targets = targets_of(device, low, high, resolution, needs)
        points = np.count_nonzero((case.energy_ev >= low) & (case.energy_ev <= high))
        self._is_dense = points > _MANY_POINTS and needs == FieldNeeds() and high > low
        self._sharpest: float | None = None
        self._sharpest_variant: Device | None = None
        self._variants: Sequence[Device] = ()
        if self._coarser and (sharpest := self._coarser._sharpest) and low <= sharpest <= high:
            energies = dict.fromkeys([sharpest, *targets.energies])
            self._targets = targets._replace(energies=tuple(energies))
        self.accuracy, self._classes = targets.accuracy, list[ClassSpaces]()
        # The margins depend on the energy, and must stay where the coarser level has them.
        self._meshed_for: float = self._coarser._meshed_for if self._coarser else high
        leads = ports_of(device.left, low), ports_of(device.right, low)
        self._slowest_port: float = (
            self._coarser._slowest_port if self._coarser else slowest_tail(leads, low)
        )
        rates = [lead.decay_rates() for lead in leads]
        slowest = float(wavenumber(low) * np.abs(np.concatenate(rates)).min(initial=1))
        before = self._coarser.partition.frame if self._coarser else None
        digits = targets.digits, targets.mesh_digits
        self._lighting, window = None, (needs.x_nm, needs.y_nm)
        if needs.beams or needs.dipoles or needs.radiation:
            self._lighting = Lighting(device, needs, resolution, low, high)
            self._widest_at: float = self._coarser._widest_at if self._coarser else low
            x, y = self._lighting.window(self._widest_at)
            window = needs.x_nm + x, needs.y_nm + y
        waves = WaveDigits(0, 0) if any(beam.is_axial for beam in needs.beams) else WaveDigits()
        if needs.dipoles:  # the field at a point errs as the root of what n_eff does
            waves = WaveDigits(targets.digits, targets.digits + waves.in_margins)
        aims = Meshing(
            self._meshed_for,
            *digits,
            targets.reach_nm,
            slowest,
            resolution,
            waves,
            self._slowest_port,
        )
        self.partition = partition_of(device, aims, window, before, high > low)
        self._pieces = [leaf for leaf in leaves(self.body_of(device)) if isinstance(leaf, Piece)]
        self.reference = device.left
        if not (needs.bloch or self._pieces or layer_count(device.body) < _MANY_LAYERS):
            self.reference = commonest_section(device, np.array([low, high]))
        self._parities = self._parities_needed()
        self.unknowns = max(segment.unknowns for segment in self.partition.segments)
        self.mesh_nodes = sorted(
            {edge for section in self.partition.layers for edge in section.edges}
        )
        self._fits = self._fits_for([device])
        cost = self._fits.cost(classes := len(self._parities))
        self.order = self._expected_order = classes * cost.order
        # Where a coarser fit has outgrown its forecast, so will this one.
        excess = self._coarser.order / self._coarser._expected_order if self._coarser else 1
        self.preparing_bytes = cost.bytes * max(excess, 1)
        self.owned_bytes = cost.owned_bytes
        self.preparing_seconds = classes * cost.fitting_seconds
        self.setup_seconds = 0.01 + classes * cost.solving_seconds
        self.sharers = classes * len(self._fits.samples[0].tested)

    def prepare(self, sharing: Sharing, variants: Sequence[Device] = ()) -> None:
        if self._classes:
            return
        self._variants = variants
        fits = (
            self._fits_for(self._some(variants))
            if len(variants) > 1 and not self._lighting
            else self._fits
        )
        self._classes, self._outcomes = fits.fitted(self._parities, self._start, sharing)
        errors = np.array([outcome.error for outcome in self._outcomes])
        self.fit_error, self._coarser = self._together(errors), None  # or every level would be kept
        self.has_stalled = bool(np.any(errors > self._targets.error))
        self.order = sum(spaces.order for spaces in self._classes)
        if self._is_dense:
            fits.interpolate(self._classes, self._low, self._high)
        if self._high > self._low or self._needs.inside:
            planes = [plane for piece in self._pieces for plane in piece.planes]
            for spaces in self._classes:
                spaces.match(
                    planes,
                    self.partition.layers,
                    self.reference,
                    (self._low + self._high) / 2,
                    sharing,
                )
        each = [
            (*spaces.embeddings.values(), *(a for s in spaces.spaces.values() for a in s.rows))
            for spaces in self._classes
        ]
        self.fingerprint = checkpoints.digest(*chain(*each))

    def aim_below(self, fit_error: float) -> None:
        if fit_error < self._targets.error:
            self._targets = self._targets._replace(error=fit_error)
            self._fits = self._fits_for([self._device])

    def observe(self, energies: Array, values: Array) -> None:
        if point := sharpest_point(values):
            self._sharpest = float(energies[point])
        if len(self._variants) > 1:
            ranked = np.argsort([device.body.length for device in self._variants])
            if point := sharpest_point(values.swapaxes(0, 1)[ranked]):
                self._sharpest_variant = self._variants[ranked[point]]

    def at(self, energy_ev: float) -> StripBasis:
        layers, leads = self.partition.layers, (self._device.left, self._device.right)
        basis = StripBasis(self._classes, layers, leads, energy_ev, self.reference, self._ports_of)
        if self._lighting:
            basis.lighting, basis.row = self._lighting, self._row
        basis.whole_row = self._whole_row
        basis.drawn_for = self._meshed_for, self.partition.k, self._targets.digits
        return basis

    def _whole_row(self, resolution: Resolution) -> tuple[Lighting, tuple[Chain[Any], float]]:
        plain = Lighting(self._device, FieldNeeds(), resolution, self._low, self._high)
        lighting = self._lighting or plain
        return lighting, lighting.row(self.partition, True)

    @cached_property
    def _row(self) -> tuple[Chain[Any], float]:
        assert self._lighting
        return self._lighting.row(self.partition, self._needs.radiation or bool(self._needs.z_nm))

    def body_of(self, device: Device) -> Node:
        return self.partition.pieces(device)

    def _some(self, variants: Sequence[Device]) -> list[Device]:
        """Each level takes one more, so that the estimate sees what the others lack."""
        ranked = sorted(variants, key=lambda device: -device.body.length)
        places = np.linspace(0, len(ranked) - 1, self._targets.level + 2).round().astype(int)
        sharpest = self._coarser and self._coarser._sharpest_variant
        return list(dict.fromkeys([*(ranked[n] for n in places), sharpest or ranked[0]]))

    def _fits_for(self, devices: Sequence[Device]) -> Fits:
        targets = self._targets._replace(is_swept=self._targets.is_swept or len(devices) > 1)
        energies = np.unique(np.linspace(self._low, self._high, _PATTERN_ENERGIES)).tolist()
        return Fits(self.partition, devices, self._ports_of, targets, energies, self._lighting)

    def _together(self, errors: Array) -> float:
        """From those of the classes. An arm's port lies in several, and has its share of each."""
        if self._needs != FieldNeeds():
            return float(np.linalg.norm(errors) if self._needs.dipoles else errors.max())
        found = [0.0]
        for lead in (self._device.left, self._device.right):
            ports = self._ports_of(lead, self._low)
            parities = [mode.grid.parity for mode in ports.lead.modes]
            of_modes = [
                max(e for e, p in zip(errors, self._parities) if within(of_mode, p))
                for of_mode in parities
            ]
            powers = np.abs(ports.mixing) ** 2
            found += [*(of_modes @ powers / np.maximum(powers.sum(axis=0), 1e-300))]
        return float(max(found))

    def _start(self, parity: Parity) -> Coarser | None:
        coarser = self._coarser
        if not coarser or parity not in coarser._parities:
            return None
        number = coarser._parities.index(parity)
        return coarser.partition, coarser._classes[number], coarser._outcomes[number]

    def _parities_needed(self) -> list[Parity]:
        """Those of the ports and the dipoles. Resonances may lie in any."""
        every = list(product(self.partition.frame[0].parities, self.partition.frame[1].parities))
        if self._needs.inside:
            return every
        leads = product((self._device.left, self._device.right), (self._low, self._high))
        used = [
            mode.grid.parity for lead_at in leads for mode in self._ports_of(*lead_at).lead.modes
        ]
        mirrors, needs = [axis.plane for axis in self.partition.frame], self._needs
        # What a beam sends into other classes reaches no port.
        for own in (*needs.dipoles, *needs.beams * (needs.beam_pairs or bool(needs.z_nm))):
            assert self._lighting
            used += self._lighting.source(own, self._low).parities(mirrors)
        return [
            parity for parity in every if any(within(of_mode, parity) for of_mode in used)
        ] or every
