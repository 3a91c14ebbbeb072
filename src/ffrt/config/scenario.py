"""The schema of `[scenario]`: what happens in a simulation or on the rig."""

from dataclasses import fields
from typing import Annotated, Any

from pydantic import ConfigDict, Field, model_validator

from ffrt.config.values import Name, Number, Positive, PositiveSeconds, Seconds, Table
from ffrt.logs.hints import DateOrder, Decimal, Hints, TimeUnit


class Step(Table):
    """`at`, and the new values by name."""

    model_config = ConfigDict(extra="allow")

    at: Seconds

    @property
    def changes(self) -> dict[str, Any]:
        return self.model_extra or {}

    @model_validator(mode="before")
    @classmethod
    def _join_dotted_keys(cls, table: Any) -> Any:
        """TOML reads temp.setpoint without quotes as a table in a table."""
        if not isinstance(table, dict):
            return table
        joined = {}
        for key, value in table.items():
            inner = value.items() if isinstance(value, dict) else None
            joined.update({f"{key}.{part}": each for part, each in inner} if inner else {key: value})
        return joined


class Trace(Table):
    signal: Name
    file: str
    column: str | int
    time: str | int | None = None
    time_unit: TimeUnit | None = None
    every: PositiveSeconds | None = None
    dates: DateOrder | None = None
    timezone: str | None = None
    decimal: Decimal | None = None
    good: str | None = None
    speed: Positive = 1.0
    start: Seconds = 0.0
    interpolate: bool = False

    @property
    def hints(self) -> Hints:
        return Hints(**self.model_dump(include={field.name for field in fields(Hints)}))


class Scenario(Table):
    duration: PositiveSeconds | None = None
    initial: dict[Name, Number] = Field(default_factory=dict)
    noise: dict[Name, Annotated[Number, Field(ge=0)]] = Field(default_factory=dict)
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    steps: list[Step] = Field(default_factory=list)
    traces: list[Trace] = Field(default_factory=list)
