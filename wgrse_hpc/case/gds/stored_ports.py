"""The ports that gdsfactory and kfactory keep as KLayout's metadata.

Each entry is a text, such as
    META('kfactory:ports:0')={'name'=>'o1','cross_section'=>'a_500','trans'=>[trans:r180 0,0]}
Older files have one for each of a port's fields, as in META('kfactory:ports:0:name')='o1'.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from wgrse_hpc import limits
from wgrse_hpc.case.gds.library import Library
from wgrse_hpc.errors import WgrseError

_CONTEXT_CELL = "$$$CONTEXT_INFO$$$"
_ENTRY = re.compile(r"META\('kfactory:(ports|cross_section):([^':]*)(?::(\w+))?'[^=]*\)=(.*)", re.S)
_TOKEN = re.compile(r"'(?:[^'\\]|\\.)*'|\[[^\]]*\]|[{}()]|[^{}(),'\[=>]+")
_NUMBER = r"[-+]?[\d.]+(?:e[-+]?\d+)?"
_PLACE = re.compile(rf"\[\w+:([rm])({_NUMBER}) (?:\*{_NUMBER} )?({_NUMBER}),({_NUMBER})\]")


def stored_ports(library: Library, cell: str) -> list[dict[str, Any]]:
    """The optical ones of that cell: each its name, at_nm, facing_deg and width_nm."""
    entries = defaultdict[tuple[str, str], dict[str, str]](dict)
    for text in _texts(library, cell):
        if entry := _ENTRY.match(text):
            kind, key, field, value = entry.groups()
            entries[kind, key] |= {field: value} if field else _fields(value)
    ports = [own for (kind, _), own in sorted(entries.items()) if kind == "ports"]
    if len(ports) > limits.LAYOUT_LABELS:
        raise WgrseError(f"it stores more than the limit of {limits.LAYOUT_LABELS} ports")
    found = []
    for port in ports:
        place = _PLACE.fullmatch(port.get("trans", port.get("dcplx_trans", "")))
        if not place or _text(port.get("port_type", "'optical'")) != "optical":
            continue
        section = entries.get(("cross_section", _text(port.get("cross_section", ""))), {})
        width = re.search(_NUMBER, port.get("width", section.get("width", "")))
        try:
            angle, x, y, size = map(float, (*place.groups()[1:], width[0] if width else 0))
        except ValueError:
            continue  # the drawing may be sound all the same
        unit = library.grid_nm if "trans" in port else 1000.0
        if max(abs(x * unit), abs(y * unit), abs(angle), abs(size)) <= limits.LENGTH_NM:
            found.append(
                {
                    "name": _text(port.get("name", "")),
                    "at_nm": [round(x * unit, 4), round(y * unit, 4)],
                }
                # A mirror's angle is that of its axis.
                | {"facing_deg": angle * (2 if place[1] == "m" else 1) % 360}
                | {"width_nm": abs(size) * library.grid_nm}
            )
    return found


def _texts(library: Library, cell: str) -> Iterator[str]:
    """OASIS has them as properties. GDSII has a cell for them, which refers to each other cell."""
    holders: list[Iterable[Any]] = [library.properties]
    for own in library.cells:
        if own.name == cell:
            holders.append(own.properties)
        elif own.name == _CONTEXT_CELL:
            references = (ref for ref in own.references if ref.cell_name == cell)
            holders += [element.properties for element in (*own.polygons, *references)]
    values = (value for holder in holders for entry in holder for value in entry[1:])
    return (own.rstrip(b"\0").decode(errors="replace") for own in values if isinstance(own, bytes))


def _fields(table: str) -> dict[str, str]:
    """The entries of {'key'=>value,...}, with any table or list within it left empty."""
    depth, tokens = 0, []
    for token in _TOKEN.findall(table):
        if depth == 1 and token not in "})":
            tokens.append("" if token in "{(" else token)
        depth += (token in "{(") - (token in "})")
    return dict(zip(map(_text, tokens[::2]), tokens[1::2]))


def _text(quoted: str) -> str:
    """Any other value, such as nil, is no text. KLayout writes what is not ASCII as octal bytes."""
    if not quoted.startswith("'"):
        return ""
    raw = re.sub(
        rb"\\([0-3][0-7]{2}|.)",
        lambda found: bytes([int(found[1], 8)]) if len(found[1]) == 3 else found[1],
        quoted[1:-1].encode(),
    )
    return raw.decode(errors="replace")
