"""The schema of `[link]`: the only table that knows addresses. OPC UA and Modbus have their own modules."""

import math
import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ffrt.config.values import Interval, KeyProblem, Name, Number, Table, shown

SERIAL_CHANNELS = 255  # inputs, and as many outputs


class Signal(Table):
    """value = raw * scale + offset. `range` is in the value's units."""

    address: str
    scale: Number = 1.0
    offset: Number = 0.0
    range: Interval = (-math.inf, math.inf)

    @property
    def places(self) -> set[object]:
        """What the signal occupies in the device, to tell whether two overlap."""
        return {self.address}

    @property
    def is_writable(self) -> bool:
        return True

    @model_validator(mode="after")
    def _can_be_undone(self) -> Self:
        if self.scale == 0:
            raise KeyProblem("scale", "is 0, which would hide the signal. Leave it out for a scale of 1.")
        return self


def _address_alone(value: Any) -> Any:
    return {"address": value} if isinstance(value, str) else value


AddressAlone = BeforeValidator(_address_alone)
Baud = Annotated[int, Field(ge=50, le=100_000_000)]


class SerialSignal(Signal):
    @property
    def is_output(self) -> bool:
        return self.address.startswith("out")

    @property
    def is_writable(self) -> bool:
        return self.is_output

    @property
    def places(self) -> set[object]:
        return {(self.is_output, self.channel)}

    @property
    def channel(self) -> int:
        return int(self.address.partition(":")[2])

    @model_validator(mode="after")
    def _is_a_channel(self) -> Self:
        if not re.fullmatch(r"(in|out):[0-9]{1,3}", self.address) or self.channel >= SERIAL_CHANNELS:
            raise ValueError(
                f'has the address {shown(self.address)}, but on a serial link it must be "in:N" or "out:N", '
                f"with N from 0 to {SERIAL_CHANNELS - 1}."
            )
        return self


class AnyLink(Table):
    heartbeat: Name | None = None
    device_beat: Name | None = None


class SimLink(AnyLink):
    kind: Literal["sim"] = "sim"
    signals: dict[Name, Annotated[Signal, AddressAlone]] = Field(default_factory=dict)


class SerialLink(AnyLink):
    kind: Literal["serial"]
    port: Name
    baud: Baud = 115200
    signals: dict[Name, Annotated[SerialSignal, AddressAlone]]


class PlcLink(AnyLink):
    """A link whose protocol has no watchdog of its own, so that the PLC's program must have one."""

    unguarded: bool = False
