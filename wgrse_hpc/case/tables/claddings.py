"""A cladding: one endless medium, or a stack of layers that ends in one."""

import math
from typing import Annotated, Any

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from wgrse_hpc import limits
from wgrse_hpc.case.tables.materials import MaterialEntry
from wgrse_hpc.case.tables.types import Length, Table, Within, at_most


class StackLayer(Table):
    material: MaterialEntry
    thickness_nm: Length | None = None

    @model_validator(mode="before")
    @classmethod
    def _inf_is_endless(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        return {key: value for key, value in data.items() if value != math.inf}


def _outwards(layers: list[StackLayer]) -> list[StackLayer]:
    for index, layer in enumerate(layers[:-1]):
        if layer.thickness_nm is None:
            raise Within(f"[{index}].thickness_nm must be finite: only the last layer is endless")
    if layers[-1].thickness_nm is not None:
        raise Within(
            f"[{len(layers) - 1}].thickness_nm: the last layer is endless; leave its thickness "
            "out, or add the medium beyond it"
        )
    return layers


def _is_stack(value: Any) -> str:
    numbers = isinstance(value, list) and any(isinstance(item, int | float) for item in value)
    return "<list>" if isinstance(value, list) and not numbers else "<value>"


Cladding = Annotated[
    Annotated[MaterialEntry, Tag("<value>")]
    | Annotated[
        list[StackLayer],
        Field(min_length=1),
        at_most(limits.STACK_LAYERS),
        AfterValidator(_outwards),
        Tag("<list>"),
    ],
    Discriminator(_is_stack),
]
