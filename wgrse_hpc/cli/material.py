import numpy as np

from wgrse_hpc.cli import options, output
from wgrse_hpc.errors import WgrseError, suggestion
from wgrse_hpc.materials import short_names
from wgrse_hpc.materials.lookup import MaterialData, find_materials, is_search, load_material

_COLUMNS = {"wavelength_nm": ".6g", "n": ".6f", "k": ".6g", "eps_real": ".6f", "eps_imag": ".6g"}
_USUAL_NM = (450, 633, 850, 1064, 1310, 1550)  # common lasers


def add_arguments(parser: options.Parser) -> None:
    parser.add_argument(
        "material",
        metavar="NAME_OR_FILE",
        nargs="?",
        help="a short name, a page, a file, or words to search for; default: list the short names",
    )
    parser.add_argument(
        "--wavelength-nm",
        type=options.list_of(options.positive),
        action="extend",
        metavar="A,B,...",
        help="where to give n and k; a search keeps the pages that cover these",
    )
    parser.add_argument("--search", action="store_true", help="list pages, even for a short name")
    parser.add_argument("--unit", help="of a file's wavelength or energy, such as nm, um or eV")
    parser.add_argument("--quantity", choices=("n", "eps"), help="what a file's columns hold")
    parser.add_argument(
        "--columns",
        type=options.list_of(options.count),
        metavar="1,2,3",
        help="a file's columns of wavelength, real part and imaginary part",
    )
    parser.add_argument("--k-file", metavar="FILE", help="a second file, which holds k")
    options.add_json(parser)
    options.add_output(parser, "draw n and k into this .png, .svg or .pdf")


def run(arguments: options.Arguments) -> None:
    name = arguments.material
    if name is None or arguments.search or (is_search(name) and not arguments.k_file):
        if arguments.output:
            raise WgrseError("-o draws one material: give a short name, a page or a file")
        return _list_names(arguments) if name is None else _search(arguments)
    output.check_output(arguments.output, output.PICTURES, arguments.overwrite)
    material = load_material(
        name,
        unit=arguments.unit,
        quantity=arguments.quantity,
        columns=arguments.columns,
        k_file=arguments.k_file,
    )
    wavelengths = arguments.wavelength_nm or _some_wavelengths(material)
    for wavelength in arguments.wavelength_nm or ():
        if not np.isfinite(material.eps(wavelength)):
            raise WgrseError(f"{name}: its formula has no finite value at {wavelength:g} nm")
    rows = [
        dict(zip(_COLUMNS, (wavelength, n.real, n.imag, eps.real, eps.imag)))
        for wavelength, n, eps in zip(
            wavelengths, material.index(wavelengths), material.eps(wavelengths)
        )
    ]
    if arguments.output:
        from wgrse_hpc.plots import style
        from wgrse_hpc.plots.material import draw_material

        style.save(draw_material(material), arguments.output)
    count = len(material.rows_nm)
    if arguments.json:
        facts = {
            key: getattr(material, key) for key in ("name", "source", "range_nm", "between_rows")
        }
        return print(output.as_json(facts | {"rows": count, "values": rows}))
    span = _span(material.range_nm) + (f", in {count} rows" if count else "")
    output.print_lines([("Material", name), ("Source", material.source), ("Range", span)])
    output.print_lines(("Table", text) for text in material.between_rows)
    return output.print_table(rows, _COLUMNS)


def _span(range_nm: tuple[float, float]) -> str:
    return "{:.6g} to {:.6g} nm".format(*range_nm) if range_nm[0] else "any wavelength"


def _some_wavelengths(material: MaterialData) -> list[float]:
    shortest, longest = material.range_nm
    usual = [float(x) for x in _USUAL_NM if shortest * 1.0001 < x < longest / 1.0001]
    if not shortest or shortest == longest:
        return usual or [shortest]
    return [shortest, *(usual or [float(np.sqrt(shortest * longest))]), longest]


def _list_names(arguments: options.Arguments) -> None:
    if arguments.json:
        print(output.as_json(short_names.PAGES))
    else:
        pages = short_names.PAGES.items()
        output.print_lines((name, " + ".join(chosen) or "eps = 1") for name, chosen in pages)


def _search(arguments: options.Arguments) -> None:
    words = arguments.material
    found = find_materials(words, arguments.wavelength_nm)
    if not found:
        where = " at those wavelengths" if arguments.wavelength_nm else ""
        raise WgrseError(
            f"{words!r} is no file, and finds no page{where}; "
            f"among the short names, {suggestion(words, short_names.PAGES)}"
        )
    if arguments.json:
        print(output.as_json([page._asdict() for page in found]))
        return
    width = max(len(page.name) for page in found)
    for page in found:
        print(f"{page.name:<{width}}  {_span(page.range_nm):<24}  {page.title}")
