"""A spectrum as a model for SAX's circuits."""

import inspect
import warnings
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np

from wgrse_hpc.analysis.circuit_ports import circuit_ports
from wgrse_hpc.errors import AccuracyWarning, WgrseError
from wgrse_hpc.kits.phase_table import PhaseTable
from wgrse_hpc.results.spectrum import Spectrum

SDict = dict[tuple[str, str], Any]
Model = Callable[..., SDict]


def sax_model(
    spectrum: Spectrum,
    modes: int | None = None,
    *,
    port_names: Sequence[str] | None = None,
    mode_names: Sequence[str] | None = None,
) -> Model:
    """A function `model(wl=1.55, ...)` for `sax.circuit`, which works under `jax.jit` and `grad`.

    `wl` is in µm, and a scan's parameters are further keywords. Other settings are ignored. Beyond
    the solved range it raises, or under `jax.jit` gives NaN. An AccuracyWarning says where the
    points are too far apart to interpolate. The arguments are those of `to_sax`.
    """
    names, indices, s = circuit_ports(spectrum, modes, port_names, mode_names, for_any_join=True)
    table = PhaseTable(spectrum, indices, s)

    def entries(values: Sequence[Any], xp: Any) -> SDict:
        found = table.at(values, xp).T
        return {(b, a): own for (a, b), own in zip(product(names, names), found)}

    return _model(table, entries, {})


def sax_straight(
    spectrum: Spectrum,
    port: str | None = None,
    modes: int | None = None,
    *,
    mode_names: Sequence[str] | None = None,
) -> Model:
    """A function `model(wl=1.55, length=10)`, both in µm, of the guide that leaves a cell there.

    Its ports are o1 and o2, as those of gdsfactory's `straight`, so one model serves all of a
    netlist's lengths. It needs no solve of its own.

    Args:
        port: by default the first.
    """
    lead = spectrum.side_index(port or spectrum.sides[0])
    if spectrum.arms[lead] > 1:
        raise WgrseError('sax_straight needs a lead of one guide, or ports = "pins"')
    names, indices, _ = circuit_ports(spectrum, modes, None, mode_names)
    own = {i: name for i, name in zip(indices, names) if i // spectrum.modes == lead}
    table = PhaseTable(spectrum, [*own], None)

    def entries(values: Sequence[Any], xp: Any) -> SDict:
        *values, length = values
        phases = xp.exp(1000j * table.phases_at(values, xp).T * length)
        suffixes = ["".join(name.partition("@")[1:]) for name in own.values()]
        ways = ("o1", "o2"), ("o2", "o1")
        return {(a + m, b + m): phase for m, phase in zip(suffixes, phases) for a, b in ways}

    return _model(table, entries, {"length": 10.0})


def _model(
    table: PhaseTable, entries: Callable[[Sequence[Any], Any], SDict], more: dict[str, float]
) -> Model:
    """`entries` takes the flat values of the table's settings, and then those of the `more`."""
    try:
        import jax
    except ImportError:
        raise WgrseError("a model needs SAX: pip install sax") from None
    for axis, doubtful in enumerate(table.doubtful):
        if doubtful.any():
            warnings.warn(table.warning(axis, doubtful), AccuracyWarning, stacklevel=3)
    for name in more.keys() & table.defaults.keys():
        raise WgrseError(
            f"the scan has a parameter {name!r} of its own; choose one value with at()"
        )
    defaults = table.defaults | more

    def model(wl: Any = defaults["wl"], **settings: Any) -> SDict:
        xp, given = jax.numpy, defaults | settings | {"wl": wl}
        values = xp.broadcast_arrays(*(xp.asarray(given[name], float) for name in defaults))
        flat = [own.ravel() for own in values]
        if not any(isinstance(own, jax.core.Tracer) for own in flat):
            table.check([*map(np.asarray, flat)])
        return {pair: own.reshape(values[0].shape) for pair, own in entries(flat, xp).items()}

    # SAX reads the settings from this, and passes no others.
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    settings = [inspect.Parameter(name, kind, default=own) for name, own in defaults.items()]
    model.__signature__ = inspect.Signature(settings)  # type: ignore[attr-defined]
    model.__annotations__ = {}
    return model
