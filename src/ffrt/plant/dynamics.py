"""The simulated plant: linear paths between signals, sampled exactly."""

from typing import NamedTuple

from ffrt.blocks.linear import Linear, linear_advance, linear_output
from ffrt.jit.kernel import kernel
from ffrt.jit.numbers import is_good
from ffrt.jit.records import NONE, Floats, Record, Records
from ffrt.plant.noise import gaussian
from ffrt.plant.tracks import Tracks, follow, track_value


class Node(Record):
    """A signal as the plant has it. Nodes are numbered like the scan's signals."""

    value: float
    rest: float
    noise: float
    stream: int
    fault: float  # 0, or the NaN or infinity that the sensor reads while the true value holds
    mirrors: int  # the output that this signal reads back, or NONE
    first_path: int  # the paths that make this signal
    end_path: int


class Path(Record):
    source: int
    linear: Linear


class Clock(Record):
    tick: int


class Plant(NamedTuple):
    clock: Clock
    nodes: Records[Node]
    paths: Records[Path]
    memory: Floats
    tracks: Tracks


@kernel
def plant_advance(plant: Plant, tick: int) -> None:
    """Run the plant up to `tick`, with the outputs held."""
    while plant.clock.tick < tick:
        for i in range(len(plant.paths)):
            source = plant.nodes[plant.paths[i].source]
            linear_advance(plant.paths[i].linear, plant.memory, source.value - source.rest)
        plant.clock.tick += 1
        _play_scenario(plant)
        _respond(plant)


@kernel
def _play_scenario(plant: Plant) -> None:
    for i in range(len(plant.tracks.tracks)):
        track = plant.tracks.tracks[i]
        if follow(plant.tracks, track, plant.clock.tick):
            node, value = plant.nodes[track.target], track_value(plant.tracks, track, plant.clock.tick)
            node.value, node.fault = (value, 0.0) if is_good(value) else (node.value, value)


@kernel
def _respond(plant: Plant) -> None:
    for i in range(len(plant.nodes)):
        node = plant.nodes[i]
        if node.first_path < node.end_path:
            deviation = 0.0
            for j in range(node.first_path, node.end_path):
                source = plant.nodes[plant.paths[j].source]
                deviation += linear_output(plant.paths[j].linear, source.value - source.rest)
            node.value = node.rest + deviation


@kernel
def plant_read(plant: Plant, signal: int) -> float:
    """Return what the signal's sensor shows."""
    node = plant.nodes[signal]
    value = node.value if node.mirrors == NONE else plant.nodes[node.mirrors].value
    if node.noise > 0:
        value += node.noise * gaussian(node.stream, plant.clock.tick)
    return value + node.fault
