"""The schema of a link to the Temperature Control Lab."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ffrt.config.links import AddressAlone, AnyLink, Baud, Signal
from ffrt.config.values import KeyProblem, Name, shown

SENSORS, HEATERS = ("T1", "T2"), ("Q1", "Q2")


class TcLabSignal(Signal):
    @property
    def is_writable(self) -> bool:
        return self.address in HEATERS

    @model_validator(mode="after")
    def _is_on_the_board(self) -> Self:
        if self.address not in SENSORS + HEATERS:
            raise ValueError(f'has the address {shown(self.address)}, but a TCLab has "T1", "T2", "Q1" and "Q2".')
        return self


class TcLabLink(AnyLink):
    kind: Literal["tclab"]
    port: Name
    baud: Baud = 115200
    signals: dict[Name, Annotated[TcLabSignal, AddressAlone]] = Field(
        default_factory=lambda: {name: TcLabSignal(address=name) for name in SENSORS + HEATERS}
    )

    @model_validator(mode="after")
    def _has_no_beats(self) -> Self:
        for key in sorted(self.model_fields_set & {"heartbeat", "device_beat"}):
            raise KeyProblem(key, "has no place in a TCLab's firmware. Remove it.")
        return self
