"""What a user says to settle a log that could be read in two ways."""

from dataclasses import dataclass
from typing import Literal

Column = str | int  # a name, or a number from 1
Decimal = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy", "ymd"]
TimeUnit = Literal["us", "ms", "s", "min", "h", "day"]


@dataclass(frozen=True, kw_only=True)
class Hints:
    time: Column | None = None
    time_unit: TimeUnit | None = None
    every: float | None = None  # seconds between rows, in place of a time column
    dates: DateOrder | None = None
    timezone: str | None = None
    decimal: Decimal | None = None
    good: str | None = None  # what a quality column holds for a good value
    as_flags: bool = False  # they come from the command line, and not from keys or keywords

    def spelt(self, key: str, *values: str) -> str:
        """How this user would give a hint."""
        if self.as_flags:
            return " or ".join(f"--{key.replace('_', '-')} {value}" for value in values)
        return " or ".join(f"{key} = {value}" if key == "every" else f'{key} = "{value}"' for value in values)
