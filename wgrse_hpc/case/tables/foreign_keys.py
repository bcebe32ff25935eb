"""Names both kinds of guide when a case of one holds a key of another."""

from typing import Any

from wgrse_hpc.case.tables.types import any_case


def values_of(table: Any, *names: str) -> list[Any]:
    entries = table.items() if isinstance(table, dict) else ()
    return [value for key, value in entries if any_case(str(key)) in names]


# The keys that not every kind has, each with the kinds that do.
_OWNERS = {
    "layout": ("planar", "strip"),
    "azimuthal_order": ("round",),
    "waveguide.thickness_nm": ("planar", "strip"),
    "waveguide.below": ("planar", "strip"),
    "waveguide.above": ("planar", "strip"),
    "waveguide.cladding": ("round",),
    "waveguide.width_nm": ("strip",),
    "waveguide.slab_nm": ("strip",),
    "waveguide.sidewall_deg": ("strip",),
    "waveguide.width_at": ("strip",),
    "sections.x_nm": ("planar", "strip"),
    "sections.y_nm": ("strip",),
    "sections.r_nm": ("round",),
    "sections.radius_nm": ("round",),
    "sections.width_nm": ("strip",),
    "sections.shift_nm": ("strip",),
    "sections.thickness_nm": ("strip",),
    "sections.regions": ("round", "strip"),
}
# By kind: what shows it, and what it has in the place of others' keys.
_MARKS = {
    "planar": "has neither radius_nm nor width_nm, so it is planar",
    "round": "has radius_nm, so it is round",
    "strip": "has width_nm, so it is a strip",
}
_LAYOUT_MARKS = {
    "planar": "has no heights, so it is planar",
    "strip": "has heights, so it is a strip",
}
_INSTEAD = {
    "planar": {
        "waveguide": "thickness_nm, core, below and above",
        "sections": "a list of regions, with x_nm",
    },
    "round": {
        "waveguide": "cladding, core and radius_nm",
        "sections": "r_nm in a region, or a new radius_nm",
    },
    "strip": {
        "waveguide": "thickness_nm, width_nm, slab_nm, core, below and above",
        "sections": "x_nm and y_nm in a region, or a new width_nm, shift_nm or thickness_nm",
    },
}


def foreign_key(data: Any, kind: str) -> str | None:
    """A complaint about the first key of another kind of guide, if there is one."""
    this = f"but this [waveguide] {_MARKS[kind]}"
    if values_of(data, "layout") and not values_of(data, "waveguide"):
        this = f"but this [layout] {_LAYOUT_MARKS[kind]}"
    if kind == "planar" and "both" in map(any_case, values_of(data, "polarization")):
        return f"polarization = 'both' is for strip and round guides, {this}; give 'TE' or 'TM'"
    for place, name in _guide_keys(data):
        owners = _OWNERS.get(name.replace("_um", "_nm"), (kind,))
        if kind not in owners:
            instead = _INSTEAD[kind].get(name.partition(".")[0])
            advice = f"; a {kind} guide takes {instead}" if instead else ""
            return f"{place} is a key of {' and '.join(owners)} guides, {this}{advice}"
    return None


def _guide_keys(data: Any) -> list[tuple[str, str]]:
    """Each key's place as it was written, and its name as in `_OWNERS`."""

    def keys_of(table: Any, place: str, group: str) -> list[tuple[str, str]]:
        given = table.items() if isinstance(table, dict) else ()
        return [(f"{place}{k}", f"{group}{any_case(str(k))}") for k, v in given if v is not None]

    found = keys_of(data, "", "")
    for guide in values_of(data, "waveguide"):
        found += keys_of(guide, "waveguide.", "waveguide.")
    for sections in values_of(data, "sections"):
        for name, section in sections.items() if isinstance(sections, dict) else ():
            place = f"sections.{name}"
            found += keys_of(section, f"{place}.", "sections.")
            regions = next(iter(values_of(section, "regions")), section)
            place += ".regions" * (regions is not section)
            for index, region in enumerate(regions if isinstance(regions, list) else ()):
                found += keys_of(region, f"{place}[{index}].", "sections.")
    return found
