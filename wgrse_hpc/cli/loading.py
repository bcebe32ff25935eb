"""Loads the command line's modules only when they are needed."""

import gc
from importlib import import_module
from types import ModuleType


def load(name: str) -> ModuleType:
    """Modules are never garbage, and searching them for it takes a tenth of a short run."""
    gc.disable()
    module = import_module(f"wgrse_hpc.cli.{name}")
    gc.freeze()
    gc.enable()
    return module
