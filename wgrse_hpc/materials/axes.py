"""The units in which a table may give its wavelength, energy or frequency."""

import math
from collections.abc import Callable
from typing import NamedTuple

from wgrse_hpc.errors import WgrseError
from wgrse_hpc.units import HC_EV_NM, LIGHT_NM_THZ


class Unit(NamedTuple):
    measures: str
    words: str  # a pattern, in lower case
    to_nm: Callable[[float], float]


UNITS = {
    "nm": Unit("wavelength", r"nm|nanomet(?:er|re)s?", lambda x: x),
    "um": Unit("wavelength", r"[uμ]m|\\?mu ?m|microns?|micro-?met(?:er|re)s?", lambda x: x * 1e3),
    "mm": Unit("wavelength", r"mm|millimet(?:er|re)s?", lambda x: x * 1e6),
    "m": Unit(
        "wavelength",
        r"(?<=[(\[_/])m(?=[)\]]|$)|(?<=\bin )m|(?<![a-z]-)met(?:er|re)s?",
        lambda x: x * 1e9,
    ),
    "angstrom": Unit(
        "wavelength",
        r"å|[aå]ngstr(?:o|ö|oe)ms?|(?<=[(\[_])(?:a|aa|ang\.?)(?=[)\]]|$)",
        lambda x: x / 10,
    ),
    "ev": Unit("energy", r"ev|electron ?volts?", lambda x: HC_EV_NM / x),
    "mev": Unit("energy", r"mev", lambda x: 1e3 * HC_EV_NM / x),
    "kev": Unit("energy", r"kev", lambda x: 1e-3 * HC_EV_NM / x),
    "thz": Unit("frequency", r"thz", lambda x: LIGHT_NM_THZ / x),
    "ghz": Unit("frequency", r"ghz", lambda x: 1e3 * LIGHT_NM_THZ / x),
    "hz": Unit("frequency", r"hz", lambda x: 1e12 * LIGHT_NM_THZ / x),
    "rad/s": Unit("frequency", r"rad/s(?:ec)?", lambda x: 2e12 * math.pi * LIGHT_NM_THZ / x),
    "cm-1": Unit("wavenumber", r"cm ?(?:\^|\*\*)?[({]?-1|1/cm|inverse cm", lambda x: 1e7 / x),
}


def unit_spelling(word: str) -> str:
    name = word.strip().lower()
    return {"µm": "um", "μm": "um", "å": "angstrom", "1/cm": "cm-1"}.get(name, name)


def unit_name(word: str) -> str:
    """The key in UNITS of a unit as the user wrote it."""
    name = unit_spelling(word)
    if name not in UNITS:
        raise WgrseError(f"unit = {word!r}: should be one of {', '.join(UNITS)}")
    return name


def agreed_unit(stated: str, given: str | None) -> str:
    if given and given != stated:
        raise WgrseError(f"the file says {stated}, which contradicts unit = {given!r}")
    return stated


def wavelength_nm(value: float, unit: str, line: int) -> float:
    wavelength = UNITS[unit].to_nm(value) if value > 0 else 0
    if not 0 < wavelength <= 1e12:
        raise WgrseError(f"line {line}: {value:g} is out of range for a wavelength or energy")
    return wavelength
