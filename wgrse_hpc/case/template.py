"""A case whose numbers may be expressions, and the plain case that it gives for some parameters."""

from collections.abc import Iterator, Mapping
from typing import Any

from wgrse_hpc import limits
from wgrse_hpc.case.expressions import Scope, Value, Variable, mentions
from wgrse_hpc.case.tables.twins import converted
from wgrse_hpc.case.tables.validation import brief
from wgrse_hpc.errors import WgrseError

Place = tuple[str | int, ...]
_VARIABLE_TABLES = ("waveguide", "materials", "sections", "device", "beams", "dipoles", "layout")
_NAMED = ("materials", "sections", "beams", "dipoles")  # their keys are the user's own names
_NUMBERS = ("n", "k", "eps", "delta_n", "axis", "repeat", "euler", "along")
_DATA = ("table", "values", "polygons_nm", "placed_at_nm", "contents")


def spelt(place: Place) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in place).lstrip(".")


def at(data: Any, place: Place) -> Any:
    for key in place:
        data = data[key]
    return data


def expressions(data: Mapping[str, Any]) -> dict[Place, str]:
    """The text wherever a number belongs."""
    found: dict[Place, str] = {}
    for key, table in data.items():
        name = str(key).strip().lower()
        if name in _NAMED and isinstance(table, dict):
            for own, entry in table.items():
                found.update(_texts(entry, (key, own)))
        elif name in _VARIABLE_TABLES:
            found.update(_texts(table, (key,)))
    return found


def _uses_period(node: Any) -> bool:
    """Whether any expression within it holds i, the number of the period."""
    return any(mentions(text, "i") for _, text in _texts(node))


def _texts(node: Any, place: Place = (), numeric: bool = False) -> Iterator[tuple[Place, str]]:
    """The expressions within a node. `numeric` says that a number belongs where it stands."""
    if isinstance(node, str) and numeric:
        yield place, node
    elif isinstance(node, list):
        for index, item in enumerate(node):
            if type(item) not in (float, int):
                yield from _texts(item, (*place, index), numeric)
    elif isinstance(node, dict):
        for key, item in node.items():
            name = str(key).strip().lower()
            if type(item) in (float, int) or name in _DATA:
                continue
            own = numeric or name in _NUMBERS or name.endswith(("_nm", "_um", "_deg"))
            own = isinstance(item, list) if name == "profile" else own
            yield from _texts(item, (*place, key), own)


def normal_place(place: Place, normal: Any) -> tuple[Place, bool]:
    """Where a number of the user's data stands once it is checked, and whether it was in µm."""
    keys: list[str | int] = []
    microns = False
    for key in place:
        if isinstance(key, str) and key not in normal:
            key = key.strip().lower()
            if key not in normal and key.endswith("_um"):
                key, microns = key[:-2] + "nm", True
        if key == "profile":
            microns = False
        if isinstance(normal, dict) and key not in normal:  # an endless layer's thickness
            return (), False
        keys.append(key)
        normal = normal[key]
    return (*keys, *[0] * isinstance(normal, list)), microns  # n = 2 has become [2, 0]


def restore(texts: Mapping[Place, str], normal: dict[str, Any]) -> None:
    """Puts the user's expressions back into the checked data."""
    for place, text in texts.items():
        keys, microns = normal_place(place, normal)
        if keys[-2:-1] == ("origin_nm",):  # the layout has been placed by the numbers
            shape = at(normal, keys[:-2])
            shape.setdefault("placed_at_nm", list(shape["origin_nm"]))
        if keys and text.strip().lstrip("+-") != "inf":
            at(normal, keys[:-1])[keys[-1]] = converted(text, "_nm") if microns else text


def evaluated(scope: Scope, place: Place, text: str) -> float:
    key = next(key for key in place[::-1] if isinstance(key, str)).lower()
    is_length = key.startswith(("length_", "radius_", "thickness_", "waist_"))
    scope.read = {}
    try:
        value = scope.number(text)
        if is_length and value <= -1e-9:  # what is left of a period may vanish only to round-off
            raise WgrseError(f"the length is negative, {value:g}")
    except WgrseError as error:
        raise WgrseError(f"{spelt(place)} = {brief(text)}: {error}{where(scope.read)}") from None
    return max(value, 0.0) if is_length else value


def where(values: Mapping[Variable, Value]) -> str:
    named = [
        f"{name}{'' if index is None else f'[{index}]'} = "
        f"{brief(value) if isinstance(value, list) else f'{value:.10g}'}"
        for (name, index), value in values.items()
    ]
    return f" (with {', '.join(named[:8])}{', ...' * (len(named) > 8)})" if named else ""


class ExpandedCase:
    """The plain `data` of a checked case. A repeat that uses i is written out, with its
    sections."""

    def __init__(self, template: dict[str, Any], parameters: Mapping[str, Value]) -> None:
        self._sections, self._parameters = template["sections"], dict(parameters)
        self._texts: dict[Place, tuple[str, int | None]] = {}
        self._counting = {name for name, own in self._sections.items() if _uses_period(own)}
        self._layer_count = 0
        self.data = dict(template)
        for key in ("waveguide", "layout", "materials", "beams", "dipoles"):
            if key in template:
                self.data[key] = self._filled(template[key], (key,), (key,), None, key in _NAMED)
        self.data["sections"] = {
            name: self._section(name, name, 0 if name in self._counting else None)
            for name in self._sections
        }
        layers = ("device", "layers")
        self.data["device"] = template["device"] | {
            "layers": self._layers(at(template, layers), layers, layers, None)
        }

    def slopes(self) -> dict[Place, dict[Variable, float]]:
        """Of each number in `data` that has any."""
        found = {
            place: self._scope(period).slopes(text) for place, (text, period) in self._texts.items()
        }
        return {
            place: {v: s for v, s in own.items() if v[0] != "i"} for place, own in found.items()
        }

    def _scope(self, period: int | None) -> Scope:
        return Scope(self._parameters if period is None else self._parameters | {"i": period})

    def _filled(
        self, node: Any, source: Place, target: Place, period: int | None, named: bool = False
    ) -> Any:
        """A copy of the node with its expressions evaluated.

        Args:
            source: its place in the template, for messages.
            target: its place in `data`, for the slopes.
            period: the value of i, within a repeat.
            named: whether its keys are the user's own names.
        """
        if named:
            return {k: self._filled(v, (*source, k), (*target, k), period) for k, v in node.items()}
        scope = self._scope(period)
        for place, text in list(_texts(node)):
            node = replaced(node, place, evaluated(scope, source + place, text))
            self._texts[target + place] = text, period
        return node

    def _section(self, name: str, own: str, period: int | None) -> Any:
        """The template's section `name`, for the place of that named `own`."""
        return self._filled(self._sections[name], ("sections", name), ("sections", own), period)

    def _layers(
        self, layers: list[Any], source: Place, target: Place, period: int | None
    ) -> list[Any]:
        self._layer_count += len(layers)
        if self._layer_count > limits.LAYERS:
            raise WgrseError(
                f"{spelt(source)}: more than the limit of {limits.LAYERS} written-out layers"
            )
        return [
            (self._repeat if "layers" in layer else self._layer)(
                layer, (*source, index), (*target, index), period
            )
            for index, layer in enumerate(layers)
        ]

    def _layer(
        self, layer: dict[str, Any], source: Place, target: Place, period: int | None
    ) -> Any:
        layer = self._filled(layer, source, target, period)
        for place, name in _section_names(layer):
            if name in self._counting and period is None:
                raise WgrseError(
                    f"{spelt(source)}: section {name!r} uses i, so it must be within a repeat"
                )
            if name in self._counting:
                own = f"{name}[{period}]"
                self.data["sections"][own] = self._section(name, own, period)
                layer = replaced(layer, place, own)
        return layer

    def _repeat(
        self, entry: dict[str, Any], source: Place, target: Place, period: int | None
    ) -> Any:
        times = self._filled({"repeat": entry["repeat"]}, source, target, period)["repeat"]
        layers, source, target = entry["layers"], (*source, "layers"), (*target, "layers")
        if not any(map(self._counts, layers)) or times < 0 or times % 1:
            return {"repeat": times, "layers": self._layers(layers, source, target, 0)}
        # One period at a time, each of which says where it stands for any ramp in it.
        periods = []
        for index in range(int(times)):
            own = self._layers(layers, source, (*target, index, "layers"), index)
            periods.append({"repeat": 1, "layers": own, "position": index / max(times - 1, 1)})
        return {"repeat": 1, "layers": periods}

    def _counts(self, layer: dict[str, Any]) -> bool:
        own = {key: value for key, value in layer.items() if key != "layers"}
        named = any(name in self._counting for _, name in _section_names(layer))
        return named or _uses_period(own)


def varies_along(layers: list[Any], sections: Mapping[str, Any]) -> bool:
    """Whether these layers of a repeat change from one period to the next."""
    own = [layer for layer in layers if "layers" not in layer]
    ramps = any(
        isinstance(layer.get(key), dict) for layer in own for key in ("section", "length_nm")
    )
    named = [sections.get(name, []) for layer in own for _, name in _section_names(layer)]
    return ramps or _uses_period([own, named])


def _section_names(layer: dict[str, Any]) -> list[tuple[Place, str]]:
    ramp = layer.get("section")
    if isinstance(ramp, dict):
        return [(("section", key), ramp[key]) for key in ("from", "to")]
    return [((key,), layer[key]) for key in ("section", "from", "to") if key in layer]


def replaced(node: Any, place: Place, value: Any) -> Any:
    """A copy that shares all else with the original."""
    if not place:
        return value
    copy = node.copy()
    copy[place[0]] = replaced(node[place[0]], place[1:], value)
    return copy
