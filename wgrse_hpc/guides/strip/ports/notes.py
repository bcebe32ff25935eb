"""What a user should know about the ports that a strip's leads turned out to have."""

from collections.abc import Iterator

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.slants import reach_of
from wgrse_hpc.device.walls import rows_of
from wgrse_hpc.guides.strip.ports.arms import cores_of
from wgrse_hpc.guides.strip.segments.extent import all_sections
from wgrse_hpc.guides.strip.segments.smoothing import FARTHEST
from wgrse_hpc.units import wavenumber


def port_notes(case: Case) -> Iterator[str]:
    """From the geometry alone, so that showing a result solves nothing."""
    device, high = case.device, float(case.energy_ev.max())
    cores = max(len(cores_of(lead, high)) for lead in (device.left, device.right))
    if any(len(row) > 2 for cell in device.cells for row in rows_of(cell)):
        farthest = FARTHEST / (wavenumber(high) * device.largest_index(high))
        yield f"walls that are drawn as many short sides are smoothed, by at most {farthest:.2g} nm"
    if any(map(reach_of, all_sections(device))) and len(all_sections(device)) > 1:
        yield "walls are slanted, but a face across the guide stays vertical, where it is drawn"
    if cores > 1 and "ports" not in case.plain["device"]:
        yield (
            f"a lead has {cores} cores, so its ports are supermodes; "
            'device.ports = "arms" puts one on each'
        )
    if cores > 1 and device.ports.arms:
        yield (
            "arms that are close go on exchanging power along the lead, so S holds at the device's "
            "ends"
        )
