"""What the words above a table say: each column's meaning, the unit, and n or permittivity.

A column's kind is "axis"; "n" or "k"; "eps1", "eps2", or "eps" if no part is named; "re" or "im"
if only the part is named; "other" for a known quantity of no use here; or None.
"""

import re
from functools import lru_cache
from typing import NamedTuple

from wgrse_hpc.delimited import Row, is_number, split_line
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.materials.axes import UNITS

REAL = ("n", "eps1", "eps", "re")
IMAGINARY = ("k", "eps2", "im")
VALUES = REAL + IMAGINARY

_MEASURES = {
    "wavelength": r"wl|wvl|wave ?len(?:gth|ght)?s?|lam|lamb?da|λ|wellenlänge|longueur",
    "energy": r"energy|energie|énergie|hv|hν",
    "frequency": r"freq|frequency|frequenz",
    "wavenumber": r"wave ?numbers?",
}
_EPS = (
    r"(?:re|im|real|imag)?(?:eps|epsilon|[εϵɛ])(?:r|i|re|im|real|imag|xx|yy|zz)?|permitt?ivit\w+"
    r"|dielectric[ _](?:func|const)\w*|dielektri\w+"
)
_SHORT_EPS = r"e_?[12](?!\d)|e(?=['′\"])|e_?(?:r|i|re|im|real|imag)|(?:re|im|real|imag)[ (\[_]+e"
_OTHER = (
    r"err|errors?|std|stdev|sigma|σ|uncertainty|unc|[δd][nk]|δ|delta|beta|psi|ψ|alpha|α|absorption"
    r"|absorbance|depth|reflect\w+|transmi\w+|temp|temperature|t(?= ?[(\[]k)|group|n_?g|tan|loss"
    r"|conductivity|susceptibility|χ|chi|f[12]|n\^2|n\*\*2"
)
_N = r"n(?:[oexyzr]|xx|yy|zz|re|real)?|index|indices|indice|refractive|ri|brechzahl|brechungsindex"
_K = r"k(?:[oexyz]|xx|yy|zz)?|κ|kappa|extinction|ext|extinktion\w*|n_?(?:i|im|imag)"
_IM = r"im|imag|imaginary"
# A number with its unit, as in "100 nm film" or "n at 300 K", says nothing about a column.
_AMOUNT = re.compile(r"(?<![a-zεϵ\d^.])\d[\d.]*[ -]?(?:[nuμm]m|microns?|[km]?ev|å|k|[tg]hz)\b")
_SCALE = re.compile(r"10 ?(\^|\*\*|-\d)|[x×*/] ?10|\b1e[+-]?\d|\b10+ ?[x×*]|\blog|\bln\b|%")
_NOT_THE_AXIS = r"thick\w*|rough\w*|gap|bandgap|depth|diameter|radius|size|alpha|α|absorption"


class Header(NamedTuple):
    line: int
    labels: list[str]


def _has(pattern: str, text: str) -> bool:
    return bool(re.search(rf"(?<![^\W\d_])(?:{pattern})(?![^\W\d_])", text))


def plain(text: str) -> str:
    words = re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z])|(?<=^[nk])(?=[A-Z])", " ", text)  # as in nSi
    return _AMOUNT.sub(" ", words.lower()).strip()


def units_in(text: str) -> list[str]:
    # 1/um is a wavenumber, not a length.
    words = re.sub(r"1/[nuμm]?m\b|\b[nuμm]?m\^?-1", " ", plain(text))
    return [name for name, unit in UNITS.items() if _has(unit.words, words)]


def measures_in(text: str) -> set[str]:
    return {name for name, words in _MEASURES.items() if _has(words, plain(text))}


def is_scaled(label: str) -> bool:
    """As in "k x 10^3"."""
    return bool(_SCALE.search(re.sub(r"\d ?%", "", label.lower())))


@lru_cache(maxsize=4096)
def kind(label: str) -> str | None:
    text = plain(label).replace("absorption index", "k")
    if _has(_OTHER, text):
        return "other"
    imaginary = _has(_IM, text) or bool(re.search(r"\w(''|′′|\")", text))
    real = _has("re|real", text)
    if measures_in(text):
        return "axis"
    if _has(_EPS, text) or _has(_SHORT_EPS, text):
        stem = r"(?:eps|epsilon|[εϵɛ]|(?<![a-z])e)[ _]?"
        if imaginary or re.search(rf"{stem}(2(?!\d)|i\b|i_|im)|(?<![a-z])im(ag)?e", text):
            return "eps2"
        return "eps1" if real or re.search(rf"{stem}(1|r|['′])|re(al)?e", text) else "eps"
    if units_in(text) and not re.fullmatch(r"[nk] ?[(\[_]a[)\]]?", text):
        return "axis"
    if _has(_K, text) or (imaginary and _has(_N, text)):
        return "k"
    if _has(_N, text):
        return "n"
    if imaginary or real:
        return "im" if imaginary else "re"
    return "axis" if _has("e|omega|ω|wave", text) else None


def find_header(above: list[Row], width: int, strict: bool) -> Header | None:
    """The lowest line that labels the columns. `strict` refuses one that names too few or many."""
    if above and above[-1].text.lower() in ("nk", "e1e2"):
        return None  # Woollam's, whose first line is free text
    if numbered := _numbered(above, width):
        return numbered
    listed = [row.text for row in above[-width:]]  # a line for each column
    kinds = [kind(text) for text in listed]
    single = all(len(_phrases(text)) == 1 for text in listed) and len(set(kinds)) == width
    if single and kinds[0] == "axis" and set(kinds[1:]) <= set(VALUES):
        return Header(above[-1].line, listed)
    for index in reversed(range(len(above))):
        row = above[index]
        if _has(r"vs|versus|against|function of", row.text.lower()):
            continue  # a title, whose words are not in the order of the columns
        for labels in _readings(row, width):
            if _is_header(labels, width, row):
                return Header(row.line, _with_neighbours(labels, above, index))
        kinds = [kind(word) for word in _words(row.text)]
        if strict and kinds[:1] == ["axis"] and all(kinds) and set(kinds) & set(VALUES):
            raise WgrseError(
                f"line {row.line} names {len(kinds)} columns, but the rows below it have "
                f"up to {width}; mend that, or choose with columns = [1, 2, 3]"
            )
    return _foreign(above[-1], width) if above else None


def _numbered(above: list[Row], width: int) -> Header | None:
    """From a legend such as "column 2: k"."""
    mark = r"(?:\bcol(?:umn)?\.? ?#?(\d{1,4})\b|\b(\d{1,4})(?:st|nd|rd|th) col(?:umn)?)"
    found = {}
    for row in above:
        text = re.sub(
            r"\b(first|second|third) col",
            lambda word: f"{['first', 'second', 'third'].index(word[1]) + 1}th col",
            row.text.lower(),
        )
        parts = re.split(mark, text)
        for one, other, label in zip(parts[1::3], parts[2::3], parts[3::3]):
            found[int(one or other) - 1] = label.strip(" :=,;")
    labels = [found.get(index, "") for index in range(width)]
    return Header(above[-1].line, labels) if any(kind(x) in VALUES for x in labels) else None


def _words(text: str) -> list[str]:
    """Split at spaces, but with a unit or a bracket kept beside its word."""
    words: list[str] = []
    for word in re.findall(
        r"(?i)dielectric (?:func|const)\w*|[(\[][^)\]]{0,99}[)\]]|[^\s,;(\[]+", text
    ):
        if word in ("and", "&"):
            continue
        is_unit = kind(word) == "axis" and not measures_in(word)
        bare_axis = words and kind(words[-1]) == "axis" and not units_in(words[-1])
        if words and (word[0] in "([" or ((is_unit or word == "in") and bare_axis)):
            words[-1] += " " + word
        else:
            words.append(word)
    return words


def _phrases(text: str) -> list[str]:
    """The words that mean something, joined as in "refractive index n" or "real epsilon"."""
    phrases: list[str] = []
    for word in filter(kind, _words(text)):
        pair = [kind(phrases[-1]), kind(word)] if phrases else []
        halves = len(set(pair) & {"re", "im"}) == len(set(pair) & {"eps", "n"}) == 1
        if halves or (pair and pair[0] == pair[1] and len(phrases[-1]) > 4):
            phrases[-1] += " " + word
        else:
            phrases.append(word)
    return phrases


def _readings(row: Row, width: int) -> list[list[str]]:
    """The ways in which a line may be labels; a comment need not share the data's delimiter."""
    text = re.sub(r"(?i)^(columns?|format|fields|data|header)\b[^:=]{0,20}[:=]", "", row.text)
    found = [row.cells] if row.delimiter != " " and text == row.text else []
    found += [[cell for cell in split_line(text, mark) if cell] for mark in "\t,;|"]
    found += [re.split(r"\s{2,}", text.strip()), _words(text), split_line(text, " ")]
    if (phrases := _phrases(text)) and kind(phrases[0]) == "axis":
        found.append(phrases)
    if len(words := _words(text)) == width - 1 > 1 and all(kind(w) in VALUES for w in words):
        found.append(["", *words])
    return found


def _is_header(labels: list[str], width: int, row: Row) -> bool:
    kinds = [kind(label) for label in labels]
    spare = labels is row.cells or kinds[width:] in (["k"], ["eps2"])  # columns left empty
    if len(labels) < width or (len(labels) > width and not spare):
        return False
    if not set(kinds) & set(VALUES):
        return False
    if "axis" in kinds or all(kinds):
        return True
    # With no word for the axis, only a column of each kind tells labels from a title.
    return kinds[0] not in VALUES and all(kinds[1:width]) and len(labels[0].split()) < 2


def _with_neighbours(labels: list[str], above: list[Row], index: int) -> list[str]:
    """Adds the units that have a row of their own, and the first line of two-line labels."""
    labels = list(labels)
    for row in above[index + 1 :]:
        if len(row.cells) == len(labels):
            for column, cell in enumerate(row.cells):
                if kind(labels[column]) in ("axis", None) or is_scaled(cell):
                    labels[column] += f" ({cell})" if cell.isalpha() else f" {cell}"
    if index and len(upper := above[index - 1].cells) == len(labels) and kind(upper[0]) == "axis":
        labels = [
            f"{first} {label}" if kind(label) in (None, "axis", "re", "im") else label
            for first, label in zip(upper, labels)
        ]
    return [label.strip() for label in labels]


def _foreign(row: Row, width: int) -> Header | None:
    """Labels of which none is n or permittivity, such as "wavelength, psi, delta"."""
    for labels in _readings(row, width):
        words = [label for label in labels[1:] if re.search(r"[^\W\d]", label)]
        if len(labels) != width or not words or any(map(is_number, labels)):
            continue
        spreadsheet = labels is row.cells and not row.comment and len(words) == width - 1
        if spreadsheet or (kind(labels[0]) == "axis" and "axis" not in map(kind, words)):
            return Header(row.line, labels)
    return None


def _statements(above: list[Row]) -> list[str]:
    """The lines that may describe the data, which a reference to a paper does not."""
    cited = r"\((19|20)\d\d\)|\bet al\b|\bdoi\b|https?:|\bvol\b|\bphys\b|\bhandbook\b"
    return [row.text for row in above if not re.search(cited, row.text.lower())]


def stated_units(above: list[Row]) -> list[str]:
    """A unit on a line of its own; or else those that the text mentions."""
    for row in reversed(above):
        text = re.sub(r"^units?\b|[\s,;:=\"]+", " ", row.text.lower()).strip(" ()[]-")
        if alone := [name for name, unit in UNITS.items() if re.fullmatch(unit.words, text)]:
            return alone
    lines = {*_statements(above), *(row.text for row in above if measures_in(row.text))}
    clauses = [part for line in lines for part in re.split(r"[,;]|\. (?=[A-Z])", line)]
    clauses = [part for part in clauses if not _has(_NOT_THE_AXIS, part.lower())]
    # "(a)" in running text numbers a sample or a figure.
    clauses = [c if measures_in(c) else re.sub(r"(?i)[(\[_]a\b", " ", c) for c in clauses]
    return sorted({unit for clause in clauses for unit in units_in(clause)})


def stated_measures(above: list[Row]) -> set[str]:
    lines = [line for line in _statements(above) if not _has(_NOT_THE_AXIS, line.lower())]
    return {measure for line in lines for measure in measures_in(line)}


class Claim(NamedTuple):
    """What the text says of columns that have no labels."""

    quantity: str | None  # "n", "k", "eps", "eps2", or "unclear"
    sure: bool = False  # enough to go by
    firm: bool = False  # enough to refuse the opposite


def stated_quantity(above: list[Row]) -> Claim:
    for row in reversed(above):
        word = re.sub(r"\W", "", row.text.lower())
        if word in ("nk", "e1e2"):  # Woollam's third line
            return Claim("n" if word == "nk" else "eps", True, True)
    own, everything = plain(" \n ".join(_statements(above))), plain(" ".join(r.text for r in above))
    says_n = _has(r"n(?![-.=]| =| type)|nk|index|indices|refractive", own)
    says_k = _has(r"(?<![(\[])k(?![.=]| =)|kappa|extinction", own)
    parts = _has(r"(?:e|eps|epsilon|ε)_?1\W*(?:and )?(?:e|eps|epsilon|ε)_?2", everything)
    hinted = _has(r"e_?[12](?!\d)|e(?=''|′′)|(?:re|im)[ (]+e|dielectric", own)
    if parts or _has(_EPS, everything) or (hinted and not (says_n or says_k)):
        firm = (parts or _has(_EPS, own)) and not (says_n or says_k or _has("from", own))
        if firm and _has(f"{_IM}|(?:eps|ε)_?2", own) and not (parts or _has("re|real", own)):
            return Claim("eps2", True, True)
        sure = firm and (parts or (_has("re|real", own) and _has(_IM, own)))
        return Claim("eps", sure, firm)
    if _has(r"k(?: and |, ?| & | )n", own):
        return Claim("unclear")
    if says_n or says_k:
        only_k = not says_n or (_has(_IM, own) and not (says_k or _has("re|real", own)))
        if says_n and not says_k and _has("absorption|alpha|α|group", own):
            return Claim("unclear")
        return Claim("k" if only_k else "n", True, not _has("from", own))
    foreign = r"psi|ψ|alpha(?!-)|absorption|absorbance|reflect\w+|transmi\w+|conductivity"
    return Claim("unclear" if _has(foreign, own) else None)
