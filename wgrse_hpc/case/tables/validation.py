"""Checks raw data against the schema, and words the first complaint for the user."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import ValidationError

from wgrse_hpc import limits
from wgrse_hpc.case.tables.case_file import CaseSpec
from wgrse_hpc.case.tables.design import ParametersOnly
from wgrse_hpc.case.tables.foreign_keys import foreign_key
from wgrse_hpc.case.tables.guides import schema_for
from wgrse_hpc.case.tables.twins import twin_of
from wgrse_hpc.case.tables.types import TooMany, UnknownKey, Within
from wgrse_hpc.errors import WgrseError


def validate(data: Mapping[str, Any]) -> CaseSpec:
    plain = plain_data(data)
    schema = schema_for(plain)
    try:
        return schema.model_validate(plain, context=schema.guide_kind)
    except ValidationError as error:
        complaint = foreign_key(plain, schema.guide_kind) or _describe(error.errors()[0], plain)
        raise WgrseError(complaint) from None


def validate_device(plain: Mapping[str, Any]) -> CaseSpec:
    """Checked, without the parts that building its device does not need."""
    kept = {key: value for key, value in plain.items() if key != "optimize"}
    return validate(kept | {"sweep": {"energy_ev": [1]}})


def validate_parameters(data: Mapping[str, Any]) -> dict[str, Any]:
    """Only [parameters], which the rest of a case may need before it can be checked."""
    own = {
        key: plain_data(value)
        for key, value in data.items()
        if str(key).strip().lower() == "parameters"
    }
    try:
        return ParametersOnly.model_validate(own).parameters
    except ValidationError as error:
        raise WgrseError(_describe(error.errors()[0], own)) from None


def plain_data(value: Any, depth: int = 0) -> Any:
    """A copy made of dicts, lists and Python scalars."""
    if type(value) in (float, int, str):  # most of a large case, and the checks below are slow
        return value
    if depth > 2 * limits.NESTING + 8:
        raise WgrseError(f"device.layers: nesting is deeper than the limit of {limits.NESTING}")
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, dict | Mapping):
        return {key: plain_data(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain_data(item, depth + 1) for item in value]
    return value.__fspath__() if hasattr(value, "__fspath__") else value


def brief(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def _as_written(keys: list[Any], data: Any) -> tuple[list[Any], Any]:
    """The keys with each twin that the user wrote in its place, and the value that they reach."""
    written = []
    for key in keys:
        if isinstance(data, dict):
            spellings = {str(name).strip().lower(): name for name in data}
            if key not in data and key not in spellings and twin_of(str(key)) in spellings:
                key = twin_of(key)
            data = data.get(key if key in data else spellings.get(key))
        elif isinstance(data, list) and isinstance(key, int) and key < len(data):
            data = data[key]
        written.append(key)
    return written, data


def _describe(error: Mapping[str, Any], data: Any) -> str:
    keys = [key for key in error["loc"] if not str(key).startswith("<")]
    value, cause = error["input"], error.get("ctx", {}).get("error")
    message = str(cause or error["msg"]).replace("Input should", "should")
    written, own_value = _as_written(keys, data)
    if written != keys:
        keys, value = written, own_value
        bounded = error["type"].startswith(("greater", "less"))
        message += " (in nm)" if bounded and keys[-1] != "points" else ""
    if isinstance(cause, UnknownKey):
        key, value, message = cause.args
        keys.append(key)
    elif error["type"] == "model_type":
        message = "should be a table"
    place = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).lstrip(".")
    if error["type"] == "missing":
        return f"{place} is missing"
    if isinstance(cause, Within):
        return f"{place}{cause}"
    if isinstance(cause, TooMany):
        return f"{place} {cause}"
    return f"{place or 'the case'} = {brief(value)}: {message}"
