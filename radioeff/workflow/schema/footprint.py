"""The keys of [footprint]: the model of a shower's radio signal on the ground.

`FootprintKeys` has the general keys below, and one optional key for each constant of each built-in model.
"""

from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, get_origin, get_type_hints

from pydantic import ConfigDict, create_model, model_validator

from radioeff.formats.sections import NotAFlag, Section
from radioeff.model.footprints import BUILT_IN, DEFAULT_MODEL
from radioeff.workflow.schema.values import LgEnergy, ShowerSpread, Spread, Zenith


def _constant_keys() -> dict[str, Any]:
    """Return the constants of every built-in footprint as optional pydantic fields: (type, default) by name."""
    keys = {}
    for model in BUILT_IN.values():
        for name, kind in get_type_hints(model, include_extras=True).items():
            if get_origin(kind) is not ClassVar:
                keys[name] = (Annotated[kind, NotAFlag] | None, None)
    return keys


class _GeneralFootprintKeys(Section):
    """These keys hold for every model, including a user's own class.

    `spread` is the relative scatter of the signal, drawn for each antenna separately. `shower_spread` is the scatter
    that all antennas of one shower share.
    """

    model_config = ConfigDict(allow_inf_nan=False)

    model: str = DEFAULT_MODEL
    spread: Spread
    shower_spread: ShowerSpread = None
    lg_energy_range: tuple[LgEnergy, LgEnergy] | None = None
    zenith_range_deg: tuple[Zenith, Zenith] | None = None
    parameters: dict[str, Any] | None = None

    @property
    def constants(self) -> dict[str, Any]:
        """Return the constants of a built-in model that were given."""
        return self.model_dump(exclude=set(_GeneralFootprintKeys.model_fields), exclude_none=True)

    @model_validator(mode="after")
    def _fits_the_model(self) -> Self:
        if self.model in BUILT_IN:
            if self.parameters is not None:
                raise ValueError("has parameters, which only a model of your own takes; remove them")
            if foreign := self.constants.keys() - get_type_hints(BUILT_IN[self.model]).keys():
                owner = next(name for name, model in BUILT_IN.items() if foreign & get_type_hints(model).keys())
                raise ValueError(f'has {", ".join(sorted(foreign))}, which only model = "{owner}" takes')
            if fault := BUILT_IN[self.model].fault_in(self.constants):
                raise ValueError(fault)
        elif ":" not in self.model:
            names = ", ".join(f'"{name}"' for name in BUILT_IN)
            raise ValueError(f'has the model "{self.model}"; write {names}, "file.py:Class" or "module:Class"')
        elif self.constants:
            raise ValueError(f"has {', '.join(self.constants)}; a model of your own takes parameters = {{...}}")
        return self


if TYPE_CHECKING:
    FootprintKeys = _GeneralFootprintKeys
else:
    FootprintKeys = create_model("FootprintKeys", __base__=_GeneralFootprintKeys, **_constant_keys())
