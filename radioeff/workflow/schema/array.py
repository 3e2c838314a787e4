"""The keys of [array]: where the antennas stand."""

import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from radioeff.formats.layouts.generated import Pattern
from radioeff.formats.layouts.layout import MOST_ANTENNAS, Frame
from radioeff.formats.sections import AnyCase, Number, Section, Whole
from radioeff.workflow.schema.values import (
    require_one_set,
)


def _date(value: Any) -> Any:
    """Refuse a bare number, such as a year, which pydantic would read as seconds since 1970."""
    if isinstance(value, int | float):
        raise ValueError('must be a date, such as "2020-01-31"')
    return value


def _in_utc(time: datetime.datetime) -> datetime.datetime:
    return time.astimezone(datetime.UTC).replace(tzinfo=None) if time.tzinfo else time


def _uptime(value: float) -> float | None:
    """Check an antenna's chance to be working. 1 counts as not given, so that it keeps a store's fingerprint."""
    if not 0 < value <= 1:
        hint = f"; for {value:g} % write {value / 100:g}" if 1 < value <= 100 else ""
        raise ValueError(f"must be each antenna's chance to be working, above 0 and at most 1{hint}")
    return None if value == 1 else value


class ArrayKeys(Section):
    """The antennas come from a layout file, or are generated from `grid`, `count` and `spacing_m`."""

    layout: str | None = None
    grid: Annotated[Pattern, AnyCase] | None = None
    count: Annotated[Whole, Field(ge=1, le=MOST_ANTENNAS)] | None = None
    spacing_m: Annotated[Number, Field(ge=0.01, le=1e5)] | None = None
    frame: Annotated[Frame, AnyCase] | None = None
    units: Annotated[Literal["m", "cm", "mm", "km", "ft"], AnyCase] | None = None
    columns: dict[str, int | str] = Field(default_factory=dict)
    filter: dict[str, str | int | float | list[str | int | float]] = Field(default_factory=dict)
    origin: tuple[Annotated[Number, Field(ge=-90, le=90)], Number] | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date: Annotated[datetime.datetime, BeforeValidator(_date), AfterValidator(_in_utc)] | None = None
    uptime: Annotated[Number, AfterValidator(_uptime)] | None = None

    @property
    def reading_options(self) -> dict[str, Any]:
        """Return the keys that say how to read a layout file."""
        return self.model_dump(exclude={"layout", "grid", "count", "spacing_m", "uptime"})

    @model_validator(mode="after")
    def _complete(self) -> Self:
        require_one_set(self, ("layout",), ("grid", "count", "spacing_m"))
        if self.grid and (given := [key for key, value in self.reading_options.items() if value]):
            raise ValueError(f"has {given[0]}, which is for reading a layout file; remove it")
        return self
