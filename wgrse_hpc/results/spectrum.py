"""The result of a sweep."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc import digits
from wgrse_hpc.case.case import Case
from wgrse_hpc.device.geometry import SIDES
from wgrse_hpc.errors import AccuracyWarning, WgrseError, suggestion
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.model.leads import leads
from wgrse_hpc.results import delay
from wgrse_hpc.results.coupling import Peak, best_combination, peak_of
from wgrse_hpc.results.port_names import arm_names, label_of, side_index
from wgrse_hpc.units import HC_EV_NM, THZ_PER_EV, Array

_NAN, _COMPLEX_NAN = np.float64(np.nan), np.complex128(complex(np.nan, np.nan))


class Rows(NamedTuple):
    """Finished points, and where they go in the sweep."""

    at: Array
    columns: dict[str, Array]  # all but `done`


class Layout(NamedTuple):
    """Which arrays a result has a row of for each point."""

    modes: int
    beams: tuple[str, ...] = ()
    radiation: bool = False
    te_fraction: bool = False
    leads: int = 2  # or with pins, as many as those
    dipoles: tuple[str, ...] = ()

    @classmethod
    def of(cls, case: Case, modes: int) -> "Layout":
        return cls(
            modes,
            tuple(beam.name for beam in case.beams),
            case.radiation,
            kind_of(case).has_te_fraction,
            len(case.pinned.pins if case.pinned else case.device.leads),
            tuple(dipole.name for dipole in case.dipoles),
        )

    def columns(self) -> dict[str, tuple[tuple[int, ...], Any]]:
        """By its path in the file: the shape of a row, and what an unfinished row holds."""
        ports, by_lead = self.leads * self.modes, (self.leads, self.modes)
        return {
            "S": ((ports, ports), _COMPLEX_NAN),
            "n_eff": (by_lead, _NAN),
            "n_eff_imag": (by_lead, _NAN),
            **{f"beams/{name}": ((ports,), _COMPLEX_NAN) for name in self.beams},
            **{f"dipoles/{name}/purcell": ((), _NAN) for name in self.dipoles},
            **{f"dipoles/{name}/beta": ((ports,), _NAN) for name in self.dipoles},
            **({"radiated": ((ports, 2), _NAN)} if self.radiation else {}),
            **({"te_fraction": (by_lead, _NAN)} if self.te_fraction else {}),
            "error": ((), _NAN),
            "basis_size": ((), np.int32(0)),
            "order": ((), np.int32(0)),
            "direct": ((), np.int8(0)),
            "done": ((), np.int8(0)),
        }

    def blank(self, count: int) -> dict[str, Array]:
        return {name: np.full((count, *row), fill) for name, (row, fill) in self.columns().items()}


@dataclass(eq=False, repr=False)
class Spectrum:
    """A solved sweep: S[point, out, in], the ports' n_eff, and the estimated error.

    The arrays are those of the result file. Modes are numbered from 1.
    """

    energy_ev: Array  # [point], as are all arrays without a shape here
    S: Array  # [point, out, in]
    n_eff: Array  # [point, side or pin, mode]
    error: Array
    basis_size: Array
    order: Array
    direct: Array
    done: Array
    case_data: dict[str, Any]
    info: dict[str, Any] = field(default_factory=dict)

    n_eff_imag: Array = None  # type: ignore[assignment]  # as n_eff; zero unless it is given
    beams: dict[str, Array] = field(default_factory=dict)  # each [point, in]
    radiated: Array | None = None  # [point, in, up and down]
    parameters: dict[str, Array] = field(default_factory=dict)  # of a scan
    te_fraction: Array | None = None  # of a strip's ports, as n_eff
    dipoles: dict[str, dict[str, Array]] = field(default_factory=dict)  # see `purcell` and `beta`

    @classmethod
    def of_columns(
        cls, energy_ev: Array, columns: dict[str, Array], case: dict[str, Any], info: dict[str, Any]
    ) -> "Spectrum":
        own: dict[str, Any] = {}
        for path, array in columns.items():
            *groups, name = path.split("/")
            reduce(lambda outer, group: outer.setdefault(group, {}), groups, own)[name] = array
        return cls(energy_ev, case_data=case, info=info, **own)

    def __post_init__(self) -> None:
        if self.n_eff_imag is None:
            self.n_eff_imag = 0 * self.n_eff
        self.done, self.direct = self.done.astype(bool), self.direct.astype(bool)

    def __repr__(self) -> str:
        done = "" if self.done.all() else f" (only {self.done.sum()} done)"
        return (
            f"<Spectrum of {len(self.done)} points{done}, with up to {self.modes} modes in a lead>"
        )

    @cached_property
    def case(self) -> Case:
        return Case(self.case_data)

    @property
    def modes(self) -> int:
        return self.n_eff.shape[2]

    @cached_property
    def sides(self) -> tuple[str, ...]:
        """The names of its leads: "left" and "right", or those of its pins."""
        pinned = self.case.pinned if has_pins(self.case_data) else None
        return tuple(pin.name for pin in pinned.pins) if pinned else SIDES

    def side_index(self, side: str) -> int:
        """Among the `sides`. Of pins, "left" stands for the first and "right" for the second."""
        return side_index(self.sides, side)

    @cached_property
    def arms(self) -> tuple[int, ...]:
        """How many each lead has, with ports = "arms"; else one each."""
        if self.case_data["device"].get("ports") != "arms":
            return (1,) * len(self.sides)
        scan = self.case.scan
        counts = [
            [len(ports.arms) for ports in leads(case, case.middle_energy_ev)]
            for case in map(self.case.combination, range(scan.size if scan else 1))
        ]
        left, right = np.max(counts, axis=0, initial=1).tolist()
        return left, right

    @property
    def wavelength_nm(self) -> Array:
        return HC_EV_NM / self.energy_ev

    @property
    def frequency_thz(self) -> Array:
        return THZ_PER_EV * self.energy_ev

    @property
    def lit_side(self) -> str:
        """The first lead that has ports."""
        return self.sides[int(np.isfinite(self.n_eff).any(axis=(0, 2)).argmax())]

    def far_side(self, side: str) -> str:
        """The other lead; or of several, that which gets the most of this one's first mode."""
        powers = np.nansum(np.abs(self.S[:, :, self.port(1, side)]) ** 2, axis=0)
        powers = powers.reshape(len(self.sides), -1).sum(axis=1)
        powers[self.side_index(side)] = -1
        return self.sides[int(powers.argmax())]

    @cached_property
    def arm_names(self) -> dict[str, list[str | None]]:
        """By side, what a layout's labels call each arm."""
        if has_pins(self.case_data):
            return {side: [side] for side in self.sides}
        if "layout" not in self.case_data:
            return {side: [] for side in SIDES}
        return arm_names(self.case.combination(0))

    def label(self, number: int, side: str) -> str | None:
        """A port's name from a layout: its arm's, with _mode2 and so on for the higher modes."""
        return label_of(self.arm_names[self.sides[self.side_index(side)]], number)

    @property
    def port_names(self) -> list[str]:
        """Of each index of S: its label, or else left_1, left_2, ..., right_1, ..."""
        numbers = range(1, self.modes + 1)
        return [self.label(n, side) or f"{side}_{n}" for side in self.sides for n in numbers]

    def power(self, source: str, target: str) -> Array:
        """|S|² between two of the `port_names`, [point]."""
        names = self.port_names
        for name in (name for name in (source, target) if name not in names):
            raise WgrseError(f"there is no port {name!r}; {suggestion(name, names)}")
        return np.abs(self.S[:, names.index(target), names.index(source)]) ** 2

    def port_name(self, number: int, side: str) -> str:
        """For titles and legends."""
        if label := self.label(number, side):
            return label
        arms = self.arms[self.side_index(side)]
        mode, arm = divmod(number - 1, arms)
        return (
            f"mode {number}" if arms == 1 else f"arm {arm + 1}" + f", mode {mode + 1}" * (mode > 0)
        )

    def at(self, **values: float) -> "Spectrum":
        """The spectrum of one of a scan's combinations."""
        if values.keys() != self.parameters.keys():
            raise WgrseError(
                "give a value for each scanned parameter: "
                f"{', '.join(self.parameters) or 'there is none'}"
            )
        near = [
            np.isclose(self.parameters[name], value, 1e-9, 1e-12) for name, value in values.items()
        ]
        found = np.flatnonzero(np.all(near, axis=0))
        if not len(found):
            raise WgrseError(f"the scan has no combination {values}")
        return self._combination(int(found[0]) // len(self.case.energy_ev))

    def combinations(self) -> Iterator["Spectrum"]:
        """Each of a scan's in turn; or else this spectrum itself."""
        return (
            map(self._combination, range(self.case.scan.size)) if self.case.scan else iter([self])
        )

    def _combination(self, number: int) -> "Spectrum":
        case, points = self.case.combination(number), len(self.case.energy_ev)
        rows = slice(number * points, (number + 1) * points)
        arrays: dict[str, Any] = {
            k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)
        }
        beams = {name: values[rows] for name, values in self.beams.items()}
        arrays["dipoles"] = {
            name: {key: values[rows] for key, values in own.items()}
            for name, own in self.dipoles.items()
        }
        spectrum = Spectrum(**arrays, beams=beams, case_data=case.to_dict(), info=self.info)
        spectrum.__dict__["case"] = case
        return spectrum

    def port(self, mode: int, side: str = "left") -> int:
        """The index in S of a lead's mode."""
        lead = self.side_index(side)
        if not isinstance(mode, int | np.integer) or not 1 <= mode <= self.modes:
            raise WgrseError(f"mode = {mode!r}: the leads guide modes 1 to {self.modes}")
        return lead * self.modes + mode - 1

    def transmission(self, mode: int = 1, into: int | None = None, side: str = "left") -> Array:
        """The power fraction from `mode`, coming from `side`, `into` one mode or by default all.

        With pins, `side` names one, and this is the sum over all others.
        """
        source, own = self.port(mode, side), self.sides[self.side_index(side)]
        others = [self._power(source, into, other) for other in self.sides if other != own]
        if len(others) == 1:
            return others[0]
        return np.nansum([0 * self.error, *others], axis=0) + 0 * self.S[:, source, source].real

    def reflection(self, mode: int = 1, into: int | None = None, side: str = "left") -> Array:
        """The power fraction that comes back, with the arguments of `transmission`."""
        return self._power(self.port(mode, side), into, side)

    def loss(self, mode: int = 1, side: str = "left") -> Array:
        """The power fraction that leaves in no guided mode."""
        return 1 - self.transmission(mode, None, side) - self.reflection(mode, None, side)

    def power_error(self, power: Array, ports: int = 1) -> Array:
        """The estimated error of a `power` [point] that is the sum of |S|² over so many ports."""
        return digits.power_error(power, self.error, ports)

    def loss_error(self, mode: int = 1, side: str = "left") -> Array:
        """Likewise of `loss`."""
        ways = self.transmission(mode, None, side), self.reflection(mode, None, side)
        return np.add(*(self.power_error(power, self.modes) for power in ways))

    def efficiency(self, beam: str | None = None, mode: int = 1, side: str = "left") -> Array:
        """The power fraction between a mode and a beam, either way; by default the first beam."""
        name = next(iter(self.beams), "") if beam is None else beam
        if name not in self.beams:
            hint = suggestion(name, self.beams) if self.beams else "the case has no [beams]"
            raise WgrseError(f"beam = {beam!r}: {hint}")
        return np.abs(self.beams[name][:, self.port(mode, side)]) ** 2

    def peak(self, beam: str | None = None, mode: int = 1, side: str = "left") -> Peak | None:
        """Of that efficiency, with its wavelength and its 1 dB bandwidth; in a scan, the best."""
        efficiency = self.efficiency(beam, mode, side)
        rows = (
            best_combination(efficiency, len(self.case.energy_ev)) if self.parameters else np.s_[:]
        )
        return peak_of(self.wavelength_nm[rows], efficiency[rows])

    def purcell(self, dipole: str | None = None) -> Array:
        """A dipole's power over that in its endless medium, [point]; by default the first's."""
        return self._of_dipole(dipole)["purcell"]

    def beta(self, dipole: str | None = None) -> Array:
        """The share of that power in each port, [point, index in S]."""
        return self._of_dipole(dipole)["beta"]

    def _of_dipole(self, dipole: str | None) -> dict[str, Array]:
        name = next(iter(self.dipoles), "") if dipole is None else dipole
        if name not in self.dipoles:
            hint = suggestion(name, self.dipoles) if self.dipoles else "the case has no [dipoles]"
            raise WgrseError(f"dipole = {dipole!r}: {hint}")
        return self.dipoles[name]

    def power_up(self, mode: int = 1, side: str = "left") -> Array:
        """The fraction that is radiated upwards; the case needs `output.radiation`."""
        return self._radiated(mode, side)[:, 0]

    def power_down(self, mode: int = 1, side: str = "left") -> Array:
        """Likewise downwards."""
        return self._radiated(mode, side)[:, 1]

    def _radiated(self, mode: int, side: str) -> Array:
        if self.radiated is None:
            raise WgrseError("the radiated powers need output.radiation = true in the case")
        return self.radiated[:, self.port(mode, side)]

    def group_delay_fs(
        self, mode: int = 1, into: int = 1, side: str = "left", *, reflected: bool = False
    ) -> Array:
        """Of the transmission or the reflection. It warns if the points are too far apart."""
        if self.parameters:
            return np.concatenate(
                [
                    own.group_delay_fs(mode, into, side, reflected=reflected)
                    for own in self.combinations()
                ]
            )
        return self._followed_phase(mode, into, side, reflected).delay_fs(self.energy_ev)

    def dispersion_ps_per_nm(
        self, mode: int = 1, into: int = 1, side: str = "left", *, reflected: bool = False
    ) -> Array:
        """The slope of that group delay against wavelength."""
        if self.parameters:
            return np.concatenate(
                [
                    own.dispersion_ps_per_nm(mode, into, side, reflected=reflected)
                    for own in self.combinations()
                ]
            )
        phase = self._followed_phase(mode, into, side, reflected)
        return phase.dispersion_ps_per_nm(self.energy_ev)

    def _followed_phase(self, mode: int, into: int, side: str, reflected: bool) -> delay.Phase:
        phase = phase_of(self, mode, into, side, reflected)
        if not phase.followed:
            warnings.warn(delay.UNFOLLOWED, AccuracyWarning, stacklevel=3)
        return phase

    def _power(self, source: int, into: int | None, side: str) -> Array:
        if into is not None:
            return np.abs(self.S[:, self.port(into, side), source]) ** 2
        first = self.port(1, side)
        total = np.nansum(np.abs(self.S[:, first : first + self.modes, source]) ** 2, axis=1)
        return np.where(np.isnan(self.S[:, source, source]), np.nan, total)


def has_pins(case: Mapping[str, Any]) -> bool:
    return bool(case["device"].get("ports") == "pins")


def scanned_values(case: Mapping[str, Any]) -> dict[str, Array]:
    """Each scanned parameter's value in each row."""
    if not case["sweep"].get("parameters"):
        return {}
    whole = Case(case)
    assert whole.scan
    return whole.scan.rows(len(whole.energy_ev))


def _length_of(case: Case) -> float:
    """Of the way through it, or more."""
    return case.pinned.guide_length if case.pinned else case.device.body.length


def phase_of(spectrum: Spectrum, mode: int, into: int, side: str, reflected: bool) -> delay.Phase:
    source = spectrum.port(mode, side)
    target = spectrum.port(into, side if reflected else spectrum.far_side(side))
    return delay.follow(
        spectrum.energy_ev,
        spectrum.S[:, target, source],
        spectrum.error,
        spectrum.n_eff[:, spectrum.side_index(side), mode - 1],
        _length_of(spectrum.case),
        reflected,
    )
