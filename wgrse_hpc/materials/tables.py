"""Reads a material from columns of delimited text, with whatever is written above them."""

import re
from collections.abc import Iterator
from dataclasses import replace

from wgrse_hpc import limits
from wgrse_hpc.delimited import Row, check_thousands, is_number
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.materials import labels
from wgrse_hpc.materials.axes import wavelength_nm
from wgrse_hpc.materials.layout import Options, Series, find_layout
from wgrse_hpc.materials.samples import Parts, Sample, as_parts

_BLANK = ("", "-", "--", "nan")
_TEXT_ROWS, _TEXT_LENGTH = 300, 100_000  # of the text above a table, the part that is searched


def read_columns(rows: list[Row], name: str, given: Options) -> tuple[Parts, str]:
    """What the columns hold, and a line that says how they were read."""
    found: dict[str, list[Sample]] = {}
    used: list[Series] = []
    layout: list[Series] = []
    for above, block in _blocks(_without_margin(rows)):
        above, block = _aligned(above, block)
        width = max(map(_width, block))
        if width > limits.TABLE_COLUMNS:
            raise WgrseError(f"more than the limit of {limits.TABLE_COLUMNS} columns")
        header = labels.find_header(above, width, strict=not given.columns)
        if header or not layout or _changes(above, layout):
            options = given
            if layout and not any(labels.units_in(row.text) for row in above):
                options = given._replace(unit=layout[0].unit)
            layout = find_layout(header, above, block, width, name, options)
        for series in layout:
            found.setdefault(series.part, []).extend(_samples(block, series, layout, width))
        used += layout
    how = (
        f"{s.part} from column {s.value + 1} against {s.unit} in column {s.axis + 1}"
        for s in dict.fromkeys(used)
        if found[s.part]
    )
    return as_parts(found), "; ".join(how)


def _changes(text: list[Row], layout: list[Series]) -> bool:
    """Whether text between rows announces other data, and is not just a remark."""
    claim, parts = labels.stated_quantity(text).quantity, [series.part for series in layout]
    if claim and claim.startswith("eps") != parts[0].startswith("eps"):
        return True
    other_unit = set(labels.stated_units(text)) - {series.unit for series in layout}
    return bool(other_unit or (claim and len(parts) == 1))


def _width(row: Row) -> int:
    """Remarks to the right of the numbers do not count."""
    last = max(index for index, cell in enumerate(row.cells) if is_number(cell))
    return max(last + 1, min(2, len(row.cells)), 3 if len(row.filled) == len(row.cells) == 3 else 0)


def _without_margin(rows: list[Row]) -> list[Row]:
    """Drops the empty columns to the left of a table."""
    indents = [row.cells.index(row.filled[0]) for row in rows]
    margin = min((indent for indent, row in zip(indents, rows) if row.numbers > 1), default=0)
    if not margin:
        return rows
    return [replace(row, cells=row.cells[min(margin, i) :]) for row, i in zip(rows, indents)]


def _blocks(rows: list[Row]) -> Iterator[tuple[list[Row], list[Row]]]:
    """Each run of data rows, with the text above it. Only text about columns ends a run."""
    above: list[Row] = []
    block: list[Row] = []
    text: list[Row] = []
    for row in rows:
        if not _is_data(row, block, text):
            text.append(replace(row, text=row.text[:_TEXT_LENGTH]))
            continue
        text = text[-_TEXT_ROWS:]
        if block and any(_names_columns(line) for line in text):
            yield above, block
            block = []
        if not block:
            above = text
        block.append(row)
        text = []
    if block:
        yield above, block


def _names_columns(row: Row) -> bool:
    return any(labels.kind(word) for word in re.split(r"[\s,;|]+", labels.plain(row.text)))


def _is_data(row: Row, block: list[Row], text: list[Row]) -> bool:
    """A damaged row counts as data, so that it is refused and not skipped."""
    if row.comment:
        return False
    mostly = row.numbers > 1 and 2 * row.numbers > len(row.filled)
    if mostly and is_number(row.filled[0]):
        return True
    if block and row.numbers < 2:
        words = re.split(r"[\s;|]+|,\s|,(?=\d+\.)", row.text)
        if len(words) > 1 and all(map(is_number, words)):
            raise WgrseError(f"line {row.line} separates its values unlike the other rows")
    if not row.numbers or sum(labels.kind(cell) in labels.VALUES for cell in row.cells) > 1:
        return False
    if block:
        fits = len(row.filled) == len(block[-1].filled)
        short = len(row.filled) < len(block[-1].filled) and is_number(row.filled[0])
        return mostly or fits or short or (row.numbers > 1 and is_number(row.filled[0]))
    if not text:
        return False
    last = text[-1]
    labelled = any(labels.kind(cell) in labels.VALUES for cell in last.cells[1:])
    fits = len(row.filled) == len(last.filled) or (row.numbers > 1 and is_number(row.filled[0]))
    return labelled and fits and not row.filled[0].endswith((":", "="))


def _aligned(above: list[Row], block: list[Row]) -> tuple[list[Row], list[Row]]:
    """Without a leading count of the rows, and without tabs that only line the columns up."""
    first, rest = block[0], block[1:]
    if rest and first.filled[0] == str(len(rest)) and len(first.filled) < len(rest[0].filled):
        block = rest
    counts = {len(row.filled) for row in block}
    if first.delimiter == "\t" and len(counts) == 1:
        count = counts.pop()
        named = [
            row for row in above if any(labels.kind(c) in labels.VALUES for c in row.cells[1:])
        ]
        gaps = any(row.cells[:count] != row.filled for row in block)
        if gaps and (len(named[-1].filled) == count if named else count > 2):
            above, block = ([replace(r, cells=r.filled) for r in rows] for rows in (above, block))
    return above, block


def _samples(block: list[Row], series: Series, layout: list[Series], width: int) -> list[Sample]:
    check_thousands(block, series.axis)
    own_axis = len({other.axis for other in layout}) > 1
    if series.value >= width and not any(row.cell(series.value) for row in block):
        return []
    samples = []
    for row in block:
        # Between spaces, nothing shows which value is the missing one.
        if len(row.cells) < width and (row.delimiter == " " or len(row.cells) == series.value):
            raise WgrseError(f"line {row.line} has {len(row.cells)} values; expected {width}")
        axis, value = row.cell(series.axis), row.cell(series.value)
        padding = axis.lower() in _BLANK and value.lower() in _BLANK and (own_axis or not axis)
        if padding or value in _BLANK[:3]:
            continue
        position = row.number(series.axis)
        if position == 0 and series.unit in ("ev", "cm-1", "thz", "hz"):
            continue  # computed spectra begin with the static value, which has no wavelength
        wavelength = wavelength_nm(position, series.unit, row.line)
        samples.append(Sample(wavelength, series.sign * row.number(series.value), row.line))
    return samples
