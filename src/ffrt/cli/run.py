"""`ffrt run`."""

from pathlib import Path

from ffrt.cli.check import all_doubts
from ffrt.cli.files import check_destinations
from ffrt.cli.printing import event_log, loops_json, print_figures, print_json, print_timing, warn
from ffrt.errors import RunError
from ffrt.loading import load
from ffrt.runtime.run import run
from ffrt.runtime.stopping import Stop


def run_config(
    path: Path, stop: Stop, duration: float | None, record: Path | None, shadow: bool, as_json: bool
) -> None:
    config = load(path)
    check_destinations(path, config, record=record)
    warn(all_doubts(config))
    with event_log() as tell:
        outcome = run(config, stop, tell, duration, record, shadow=shadow)
    if as_json:
        counts = {"link": outcome.link, "recording": outcome.recording, "shadow": shadow}
        print_json({"loops": loops_json(outcome.loops), "timing": outcome.timing, **counts})
    else:
        print_figures(outcome.loops)
        print_timing(outcome.timing)
        for name, counted in (("link", outcome.link), ("recording", outcome.recording)):
            if counted:
                print(f"{name}: " + ", ".join(f"{key.replace('_', ' ')} {count}" for key, count in counted.items()))
    if lost := outcome.recording.get("lost"):
        warn([f"{lost} rows are missing from {record}."])
    if not outcome.reached_plant and not stop.is_set():
        raise RunError("The run ended without a single sample from the plant. The events above say why.")
