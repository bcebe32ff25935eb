"""Every key that ends in _nm has a twin that ends in _um, and the other way round."""

from decimal import Decimal
from typing import Any

_NO_LENGTHS = ("points", "profile")  # within a range or a ramp


def twin_of(key: str) -> str | None:
    ending = {"_nm": "_um", "_um": "_nm"}.get(key[-3:].lower())
    return key[:-3] + ending if ending else None


def converted(value: Any, key: str) -> Any:
    """The value of a twin, in the unit of `key`. The decimal point moves, so 0.22 gives 220.0."""
    if isinstance(value, list):
        return [converted(item, key) for item in value]
    if isinstance(value, dict):
        return {
            name: item if str(name).strip().lower() in _NO_LENGTHS else converted(item, key)
            for name, item in value.items()
        }
    if isinstance(value, str) and value.strip().lstrip("+-") != "inf":  # an expression
        return f"({value}) {'*' if key.lower().endswith('_nm') else '/'} 1000"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return value
    exact = Decimal(value if isinstance(value, int) else repr(value))
    return float(exact.scaleb(3 if key.lower().endswith("_nm") else -3))
