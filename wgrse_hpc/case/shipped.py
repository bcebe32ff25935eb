"""The examples that come with the package."""

from importlib.resources import files
from pathlib import Path

from wgrse_hpc.errors import WgrseError, suggestion

EXAMPLE_PREFIX = "example:"


def examples_folder() -> Path:
    return Path(str(files("wgrse_hpc"))) / "examples"


def examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(examples_folder().glob("*.toml"))}


def example_path(name: str) -> Path:
    known = examples()
    if name not in known:
        raise WgrseError(f"there is no example {name!r}; {suggestion(name, known)}")
    return known[name]
