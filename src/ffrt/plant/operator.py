"""The operator's part of a scenario: set points, modes and manual outputs."""

from collections.abc import Mapping

from ffrt.control.orders import Setting, Target, obey
from ffrt.control.state import Scan
from ffrt.jit.kernel import kernel
from ffrt.plant.tracks import Course, Tracks, build_tracks, follow, track_value

_SETTINGS = len(Setting)


def build_orders(orders: Mapping[Target, Course], period: float) -> Tracks:
    return build_tracks({loop * _SETTINGS + setting: course for (loop, setting), course in orders.items()}, period)


@kernel
def give_orders(orders: Tracks, scan: Scan, tick: int) -> None:
    for i in range(len(orders.tracks)):
        track = orders.tracks[i]
        if follow(orders, track, tick):
            obey(
                scan.loops[track.target // _SETTINGS],
                track.target % _SETTINGS,
                track_value(orders, track, tick),
            )
