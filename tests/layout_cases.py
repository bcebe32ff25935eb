"""Draws small layouts, in nm, and makes cases of them."""

from pathlib import Path

import gdstk

from wgrse_hpc import Case

CORE, CLADDING = 2.848, 1.444


def write(*cells, name="chip.gds"):
    library = gdstk.Library(unit=1e-9, precision=1e-9).add(*cells)
    (library.write_oas if name.endswith("oas") else library.write_gds)(name)
    return Path(name)


def cell(name, *elements):
    return gdstk.Cell(name).add(*elements)


def box(x0, x1, y0, y1, layer=1):
    return gdstk.rectangle((x0, y0), (x1, y1), layer)


def guide(x0=0, x1=2000, y=0):
    return box(x0, x1, y - 250, y + 250)


def pin(name, x, y, width=500, way=50):
    ends = [complex(x, y) - way, complex(x, y) + way]
    path = gdstk.FlexPath(ends, width, simple_path=True, layer=1, datatype=10)
    return path, gdstk.Label(name, (x, y), layer=1, texttype=10)


def tables(file="chip.gds", **keys):
    layers = [{"layer": [1, 0], "material": {"n": CORE}}]
    return {
        "polarization": "TM",
        "layout": {"file": file, "cladding": {"n": CLADDING}, "layers": layers} | keys,
        "device": {"modes": 1},
        "sweep": {"wavelength_nm": [1550]},
    }


def drawn(*elements, **keys):
    write(cell("top", *elements))
    return Case(tables(**keys))
