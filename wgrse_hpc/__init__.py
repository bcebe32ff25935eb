"""Light in non-uniform waveguides, by the resonant-state expansion.

The names here are the public interface. Everything else in the package is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wgrse_hpc.errors import AccuracyWarning, WgrseError
from wgrse_hpc.version import __version__

if TYPE_CHECKING:
    from wgrse_hpc.analysis.bands import Bands, BlochMode, bloch_bands
    from wgrse_hpc.analysis.export import export, to_network, to_sax
    from wgrse_hpc.analysis.farfield import FarField, far_field
    from wgrse_hpc.analysis.field import Field, compute_field
    from wgrse_hpc.analysis.layout_survey import LayoutSurvey, survey_layout
    from wgrse_hpc.analysis.mode_sweep import ModeSweep, mode_sweep
    from wgrse_hpc.analysis.modes import GuidedModes, guided_modes
    from wgrse_hpc.analysis.resonances import Resonance, find_resonances
    from wgrse_hpc.case.case import Case, load_case
    from wgrse_hpc.design.gradient import Derivatives, Gradient, differentiate, gradient
    from wgrse_hpc.design.layout import write_layout
    from wgrse_hpc.design.optimize import Optimum, optimize
    from wgrse_hpc.design.sensitivity import Sensitivity, sensitivity
    from wgrse_hpc.jobs.batch import solve_many
    from wgrse_hpc.jobs.solve import solve
    from wgrse_hpc.kits.components import from_gdsfactory
    from wgrse_hpc.kits.sax_models import sax_model, sax_straight
    from wgrse_hpc.materials.lookup import MaterialData, find_materials, load_material
    from wgrse_hpc.plots.plot import plot
    from wgrse_hpc.results.hdf5 import load_spectrum
    from wgrse_hpc.results.spectrum import Spectrum

__all__ = [
    "AccuracyWarning",
    "Bands",
    "BlochMode",
    "Case",
    "Derivatives",
    "FarField",
    "Field",
    "Gradient",
    "GuidedModes",
    "LayoutSurvey",
    "MaterialData",
    "ModeSweep",
    "Optimum",
    "Resonance",
    "Sensitivity",
    "Spectrum",
    "WgrseError",
    "__version__",
    "bloch_bands",
    "compute_field",
    "differentiate",
    "export",
    "far_field",
    "find_materials",
    "find_resonances",
    "from_gdsfactory",
    "gradient",
    "guided_modes",
    "load_case",
    "load_material",
    "load_spectrum",
    "mode_sweep",
    "optimize",
    "plot",
    "sax_model",
    "sax_straight",
    "sensitivity",
    "solve",
    "solve_many",
    "survey_layout",
    "to_network",
    "to_sax",
    "write_layout",
]

# Imported on first use, so that the command line starts quickly and sets BLAS up before it loads.
_HOMES = {
    "analysis.bands": ("Bands", "BlochMode", "bloch_bands"),
    "design.gradient": ("Derivatives", "Gradient", "differentiate", "gradient"),
    "design.optimize": ("Optimum", "optimize"),
    "design.sensitivity": ("Sensitivity", "sensitivity"),
    "design.layout": ("write_layout",),
    "analysis.farfield": ("FarField", "far_field"),
    "analysis.field": ("Field", "compute_field"),
    "analysis.layout_survey": ("LayoutSurvey", "survey_layout"),
    "analysis.mode_sweep": ("ModeSweep", "mode_sweep"),
    "analysis.modes": ("GuidedModes", "guided_modes"),
    "analysis.resonances": ("Resonance", "find_resonances"),
    "case.case": ("Case", "load_case"),
    "materials.lookup": ("MaterialData", "find_materials", "load_material"),
    "plots.plot": ("plot",),
    "analysis.export": ("export", "to_network", "to_sax"),
    "results.hdf5": ("load_spectrum",),
    "results.spectrum": ("Spectrum",),
    "jobs.solve": ("solve",),
    "jobs.batch": ("solve_many",),
    "kits.components": ("from_gdsfactory",),
    "kits.sax_models": ("sax_model", "sax_straight"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
