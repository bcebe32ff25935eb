"""A layout as it is drawn, with the ports that were found."""

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from wgrse_hpc.analysis.layout_survey import LayoutSurvey
from wgrse_hpc.case.pins import Pin, direction
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.plots.pins import mark_pin
from wgrse_hpc.plots.style import literal, panels

_MOST_IN_LEGEND = 10  # layers, which colours can tell apart


def layout(survey: LayoutSurvey) -> Figure:
    """The guides' layer is filled, and the others are outlined."""
    if survey.cell is None:
        raise WgrseError(f"{survey.file} has {len(survey.top_cells)} top cells; choose one")
    figure, (axis,) = panels(1, 1, (9, 5))
    for number, own in enumerate(survey.layers):
        is_guide, colour = own["layer"] == survey.guide_layer, f"C{number % 10}"
        shapes = PolyCollection(
            [np.array(points) / 1000 for points in own["polygons_nm"]],
            facecolors=colour if is_guide else "none",
            edgecolors=colour,
            linewidths=0.6,
            label=str(own["layer"]) if number < _MOST_IN_LEGEND else None,
        )
        axis.add_collection(shapes)
    for port in [] if survey.pins else survey.ports:
        (x, y), half = np.array(port["at_nm"]) / 1000, port["width_nm"] / 2000
        axis.plot([x, x], [y - half, y + half], color="black", linewidth=2.5)
        outwards = "right" if port["side"] == "left" else "left"
        axis.text(x, y, literal(f" {port['name'] or port['side']} "), ha=outwards, va="center")
    axis.margins(0.1)
    axis.autoscale_view()
    for own in survey.pins:
        pin = Pin(own["name"], complex(*own["at_nm"]), direction(own["facing_deg"]))
        mark_pin(axis, pin, 50 * max(np.ptp(axis.get_xlim()), np.ptp(axis.get_ylim())))
    if 0.1 < np.ptp(axis.get_ylim()) / np.ptp(axis.get_xlim()) < 10:
        axis.set_aspect(1, adjustable="datalim")
    axis.set(title=literal(survey.cell), xlabel="The layout's x (µm)", ylabel="y (µm)")
    if survey.layers:
        figure.legend(title="Layer", loc="outside right upper")
    return figure
