"""Turning `[plant]` and `[scenario]` into a plant that can run."""

import numpy as np

from ffrt.blocks.linear import linear_setup
from ffrt.config.schema import Config
from ffrt.config.values import key_path
from ffrt.config.wiring import Wiring
from ffrt.errors import located
from ffrt.jit.records import NONE, Pool
from ffrt.plant.dynamics import Clock, Node, Path, Plant
from ffrt.plant.noise import noise_stream
from ffrt.plant.scenario import Story
from ffrt.plant.tracks import build_tracks
from ffrt.plant.truth import true_paths


def build_plant(config: Config, wiring: Wiring, story: Story, tick: float) -> Plant:
    """Return the plant at rest, moving in steps of `tick` seconds."""
    index = wiring.signals(loads=True)
    mirrors = {readback: index[output] for output, readback in wiring.readbacks.items()}
    rest = _rest(config, wiring, story)
    pool, used = Pool(), 0
    with config.blamed():
        models = true_paths(config, wiring, required=True)
        nodes, paths = Node.array(len(index)), Path.array(sum(map(len, models.values())))
        for node, name in zip(nodes, index, strict=True):
            node.value = node.rest = rest.get(name, 0.0)
            node.mirrors = mirrors.get(name, NONE)
            if name in config.scenario.noise:
                node.noise, node.stream = (
                    config.scenario.noise[name],
                    noise_stream(config.scenario.seed, name),
                )
            node.first_path = used
            for source, model in models.get(name, {}).items():
                paths[used].source = index[source]
                with located(f"{key_path('plant', name, source)}: "):
                    linear_setup(paths[used].linear, pool, model, tick)
                used += 1
            node.end_path = used
    tracks = build_tracks({index[name]: course for name, course in story.signals.items()}, tick)
    return Plant(Clock.new(), nodes, paths, pool.build(), tracks)


def _rest(config: Config, wiring: Wiring, story: Story) -> dict[str, float]:
    """Where each signal starts, if not at 0."""
    rest = {loop.enable: 1.0 for loop in config.loops.values() if loop.enable}
    for name in story.traced & story.signals.keys():
        values = story.signals[name].values
        rest[name] = float(values[np.isfinite(values)][0])
    rest |= config.scenario.initial
    for outer, inner in wiring.inner.items():
        rest[config.loops[outer].output] = rest.get(config.loops[inner].measurement, 0.0)
    return rest
