"""Decides which columns of a table to read, as what, and in which unit.

Whatever the file says is believed or refused; the user's options only settle what it leaves open.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from wgrse_hpc.delimited import Row, is_number
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.materials import labels
from wgrse_hpc.materials.axes import UNITS, agreed_unit
from wgrse_hpc.materials.labels import IMAGINARY, REAL, VALUES, Header

_QUANTITY: dict[str | None, str] = {"n": "n", "k": "n", "eps": "eps", "eps1": "eps", "eps2": "eps"}
_PARTS = {"n": ("n", "k"), "eps": ("eps1", "eps2")}
_CHOOSE = "choose with columns = [wavelength, real part, imaginary part], counting from 1"


class Options(NamedTuple):
    """The keys that the user may write beside `file`."""

    unit: str | None = None
    quantity: str | None = None
    columns: Sequence[int] | None = None
    imaginary: bool = False  # the file is a `k_file`, so a lone column of values is the second part


class Series(NamedTuple):
    """One part of the material, "n", "k", "eps1" or "eps2", and the columns that hold it."""

    part: str
    axis: int
    value: int
    unit: str
    sign: int = 1


class _Pair(NamedTuple):
    axis: int
    value: int
    imaginary: bool


def agreed_quantity(stated: str, given: str | None) -> str:
    if given and given != stated:
        held = "permittivity" if stated == "eps" else "n and k"
        raise WgrseError(f"the file says it holds {held}, which contradicts quantity = {given!r}")
    return stated


def find_layout(
    header: Header | None, above: list[Row], rows: list[Row], width: int, name: str, given: Options
) -> list[Series]:
    """The parts of a material that a table holds, and where.

    Args:
        header: the line that labels the columns, if there is one.
        above: the text before the data.
        rows: the data, `width` columns wide.
        name: the file's name without its extension, which may hint at the quantity.
        given: what the user wrote beside `file`.
    """
    names = header.labels if header else [""] * width
    kinds = [_kind(label, rows, index) for index, label in enumerate(names)]
    try:
        if given.columns:
            pairs = _chosen(given.columns, names, kinds, rows, given.imaginary)
        elif header:
            pairs = _labelled(names, kinds, rows, width, given.quantity)
        elif width > 3:
            raise WgrseError(f"there are {width} columns and no header to name them; {_CHOOSE}")
        else:
            pairs = [_Pair(0, index, index == 2) for index in range(1, width)]
        said = _labelled_quantity(pairs, names, kinds)
    except WgrseError as error:
        line = header.line if header else max(rows, key=lambda row: row.numbers).line
        raise WgrseError(f"line {line}: {error}") from None
    text = [row for row in above if not header or row.line != header.line]
    if said:
        quantity = agreed_quantity(said, given.quantity)
    else:
        lone = len(pairs) == 1 and not kinds[pairs[0].value]
        if given.imaginary and lone and labels.stated_quantity(above).quantity != "n":
            pairs = [pairs[0]._replace(imaginary=True)]
        quantity, pairs = _unlabelled_quantity(above, pairs, name, given)
    # refractiveindex.info's CSV names no unit, and is always in micrometres.
    usual = "um" if [x.lower() for x in names if x] in (["wl", "n"], ["wl", "k"]) else None
    if usual and all(is_number(row.cell(0)) and row.number(0) > 100 for row in rows):
        usual = None
    return [
        Series(
            _PARTS[quantity][pair.imaginary],
            pair.axis,
            pair.value,
            _unit(names[pair.axis], text, given.unit, usual),
            -1 if re.match(r"-\w", names[pair.value]) else 1,
        )
        for pair in pairs
    ]


def _labelled_quantity(pairs: list[_Pair], names: list[str], kinds: list[str | None]) -> str | None:
    """What the labels say, if anything: "n" or "eps". Scaled or mixed columns are refused."""
    for column in {column for pair in pairs for column in pair[:2]}:
        if labels.is_scaled(names[column]):
            raise WgrseError(f"the column {names[column]!r} is scaled; save plain values")
    said = {_QUANTITY.get(kinds[pair.value]) for pair in pairs} - {None}
    if len(said) > 1:
        raise WgrseError(f"the columns {names} mix index and permittivity; {_CHOOSE}")
    return next(iter(said), None)


def _column(rows: list[Row], index: int) -> list[str]:
    return [row.cell(index) for row in rows]


def _kind(label: str, rows: list[Row], index: int) -> str | None:
    if label.lower().strip(".") in ("no", "nr", "index"):
        counts = ([str(start + i) for i in range(len(rows))] for start in (0, 1))
        if _column(rows, index) in counts:
            return "other"
    return labels.kind(label)


def _chosen(
    columns: Sequence[int],
    names: list[str],
    kinds: list[str | None],
    rows: list[Row],
    imaginary: bool,
) -> list[_Pair]:
    place = f"columns = {list(columns)}"
    if max(columns) > len(names):
        raise WgrseError(f"{place}, but there are only {len(names)} columns")
    axis, real, *rest = (column - 1 for column in columns)
    pairs = [_Pair(axis, real, imaginary and not rest)]
    if rest:
        pairs.append(_Pair(rest[0] if len(rest) == 2 else axis, rest[-1], True))
    values = {pair.value for pair in pairs}
    if len(values) < len(pairs) or values & {pair.axis for pair in pairs}:
        raise WgrseError(f"{place} uses one column for two things")
    for pair in pairs:
        role = ("the imaginary part", IMAGINARY) if pair.imaginary else ("the real part", REAL)
        for index, (what, fits) in ((pair.axis, ("the axis", ("axis",))), (pair.value, role)):
            if kinds[index] and kinds[index] not in fits:
                raise WgrseError(f"{place} takes {names[index]!r} for {what}")
        between = [i for i in range(pair.axis + 1, pair.value) if kinds[i] == "axis"]
        own = [i for i in between if kinds[i - 1] != "axis"]
        if own and _column(rows, own[-1]) != _column(rows, pair.axis):
            raise WgrseError(
                f"{place}: column {pair.value + 1} has its own axis in column {own[-1] + 1}; "
                "write columns = [axis, real part, axis, imaginary part]"
            )
    return pairs


def _labelled(
    names: list[str], kinds: list[str | None], rows: list[Row], width: int, quantity: str | None
) -> list[_Pair]:
    values = [i for i, kind in enumerate(kinds) if kind in VALUES]
    if not values:
        if quantity and width <= 3 and not any(kinds[1:]):
            return [_Pair(0, index, index == 2) for index in range(1, width)]
        raise WgrseError(
            f"no column of {names} is labelled n or k, or as permittivity; if they are, "
            f'write quantity = "n" or "eps", and {_CHOOSE}'
        )
    if {"n", "eps"} <= {_QUANTITY.get(kinds[i]) for i in values}:
        # Both are given. Take the one that is asked for, or else the one that is complete.
        complete = "eps" if "eps2" in kinds and not {"n", "k"} <= set(kinds) else "n"
        values = [i for i in values if _QUANTITY.get(kinds[i]) == (quantity or complete)]
    real, imaginary = ([i for i in values if kinds[i] in part] for part in (REAL, IMAGINARY))
    if len(real) > 1 or len(imaginary) > 1:
        raise WgrseError(f"several columns of {names} could be n or k; {_CHOOSE}")
    axes = [i for i, kind in enumerate(kinds) if kind == "axis"]
    if not axes:
        axes = [i for i in range(min(values)) if not kinds[i]]
        if len(axes) != 1:
            raise WgrseError(f"no column of {names} is labelled wavelength or energy; {_CHOOSE}")
    pairs = [_Pair(_axis_of(i, axes, values, names), i, i in imaginary) for i in real + imaginary]
    used = {column for pair in pairs for column in pair[:2]}
    spare = [i for i in range(width) if i not in used and any(map(is_number, _column(rows, i)))]
    present = sum(any(_column(rows, pair.value)) for pair in pairs)
    for index in spare:
        # It may be the missing part under a label that is not understood, or another axis.
        unknown = present < 2 and (kinds[index] != "axis" or index > min(values))
        rival = kinds[index] == "axis" and any(
            labels.units_in(names[index]) == labels.units_in(names[pair.axis])
            and labels.measures_in(names[index]) == labels.measures_in(names[pair.axis])
            and _column(rows, index) != _column(rows, pair.axis)
            for pair in pairs
        )
        if unknown or rival:
            raise WgrseError(
                f"the use of column {index + 1} of {names} is unclear; label the columns as "
                f"wavelength or energy, n and k, or {_CHOOSE}"
            )
    return pairs


def _axis_of(value: int, axes: list[int], values: list[int], names: list[str]) -> int:
    """From the nearest run of axis columns, the first that names its unit."""
    if min(values) < min(axes):
        return next((axis for axis in axes if axis > value), axes[-1])
    run = [max(axis for axis in axes if axis < value)]
    while run[0] - 1 in axes:
        run.insert(0, run[0] - 1)
    return next((axis for axis in run if labels.units_in(names[axis])), run[0])


def _unlabelled_quantity(
    text: list[Row], pairs: list[_Pair], name: str, given: Options
) -> tuple[str, list[_Pair]]:
    claim = labels.stated_quantity(text)
    settle = 'write quantity = "eps" or quantity = "n" beside file'
    if claim.quantity == "unclear":
        if not (given.quantity and given.columns):
            raise WgrseError(
                f"the text above the data leaves its columns unclear; {settle}, and {_CHOOSE}"
            )
    elif claim.quantity:
        quantity = _QUANTITY[claim.quantity]
        if claim.quantity in IMAGINARY and len(pairs) == 1:
            pairs = [pairs[0]._replace(imaginary=True)]
        if claim.firm:
            agreed_quantity(quantity, given.quantity)
        if not (claim.sure or given.quantity):
            raise WgrseError(f"the text mentions permittivity, but no column is labelled; {settle}")
        return given.quantity or quantity, pairs
    elif not given.quantity:
        if re.search(r"(?<![a-z])(eps|e1_?e2|permitt|diel)", name.lower()):
            raise WgrseError(f"the name suggests permittivity, but no column is labelled; {settle}")
        only_real = len(pairs) == 1 and not pairs[0].imaginary
        if only_real and re.search(r"(^|(?<![n\d])[_. -])k$|^k[_-]", name):
            raise WgrseError(
                "the name suggests k without n; give it as k_file (--k-file) beside the file of n, "
                'or if it is n, write quantity = "n"'
            )
    return given.quantity or "n", pairs


def _unit(label: str, text: list[Row], given: str | None, usual: str | None) -> str:
    if len(own := labels.units_in(label)) == 1:
        return agreed_unit(own[0], given)
    measures = labels.measures_in(label) or labels.stated_measures(text)
    if "frequency" in measures:
        measures |= {"wavenumber", "energy"}  # spectroscopists give frequencies in these too
    stated = own or labels.stated_units(text)
    if len(stated) > 1 or labels.measures_in(label):
        stated = [unit for unit in stated if not measures or UNITS[unit].measures in measures]
    if len(stated) == 1:
        return agreed_unit(stated[0], given)
    if given and stated and given not in stated:
        agreed_unit(" or ".join(stated), given)
    if given and measures and UNITS[given].measures not in measures:
        agreed_unit(" or ".join(sorted(measures)), given)
    unit = given or (None if stated else usual)
    if unit is None:
        raise WgrseError(
            "the unit of the wavelength or energy column cannot be told; put it in the header, "
            f'as in "wavelength (nm)", or write unit = "nm" beside file (one of {", ".join(UNITS)})'
        )
    return unit
