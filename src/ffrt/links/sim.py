"""The `sim` link: the simulated plant, in the cycle's own process."""

from typing import NamedTuple

from ffrt.control.scan import drives
from ffrt.control.state import Sample, Scan
from ffrt.jit.kernel import method
from ffrt.jit.numbers import is_good
from ffrt.jit.records import NONE
from ffrt.plant.dynamics import Plant, plant_advance, plant_read


class SimExchange(NamedTuple):
    plant: Plant

    @method
    def read(self, scan: Scan, tick: int, until: int) -> int:
        plant_advance(self.plant, tick)
        for i in range(len(scan.signals)):
            if scan.signals[i].is_input or scan.signals[i].is_load:
                scan.signals[i].value = plant_read(self.plant, i)
        return Sample.FRESH.value

    @method
    def write(self, scan: Scan) -> None:
        for i in range(len(scan.loops)):
            loop = scan.loops[i]
            if drives(loop) or (loop.inner != NONE and is_good(loop.output)):
                self.plant.nodes[loop.output_signal].value = loop.output

    @method
    def is_simulated(self) -> bool:
        return True


class SimLink:
    def __init__(self, plant: Plant) -> None:
        self.exchange = SimExchange(plant)

    def maintain(self) -> bool:
        return True

    def counts(self) -> dict[str, int]:
        return {}

    def close(self) -> None:
        pass
