"""What the cycle asks of a link."""

from typing import Protocol

from ffrt.control.state import Scan
from ffrt.jit.records import Ints


class Exchange(Protocol):
    """The part of a link that runs in the cycle."""

    def read(self, scan: Scan, tick: int, until: int, /) -> int:
        """Put a sample in the scan's inputs by the monotonic time `until`, and return a `Sample`."""

    def write(self, scan: Scan, /) -> None:
        """Send what the scan made of a fresh sample."""

    def idle(self, until: int, stop: Ints, /) -> None:
        """Do any upkeep between two cycles, and return before `until`, or once `stop` is set."""

    def is_simulated(self) -> bool:
        """Whether the plant has said that it is not a real one."""


class Link(Protocol):
    """The part of a link that may be slow. It runs beside the cycle, at ordinary priority."""

    @property
    def is_compiled(self) -> bool:
        """Whether the exchange is a named tuple with compiled methods. If not, the cycle is interpreted."""

    @property
    def exchange(self) -> Exchange: ...

    def maintain(self) -> bool:
        """Do a little towards being connected, and return whether the link is up."""

    def counts(self) -> dict[str, int]:
        """What went wrong so far, by name."""

    def close(self) -> None: ...
