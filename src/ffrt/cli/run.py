"""`ffrt run`."""

from pathlib import Path

from ffrt.cli.bump import BUMP_RECORD, BumpFlags, bump_plan, next_steps
from ffrt.cli.check import all_doubts
from ffrt.cli.files import check_destinations
from ffrt.cli.printing import event_log, log, loops_json, print_figures, print_json, print_timing, warn
from ffrt.errors import RunError
from ffrt.loading import load
from ffrt.runtime.run import run
from ffrt.runtime.stopping import Stop


def run_config(
    path: Path, stop: Stop, duration: float | None, record: Path | None, shadow: bool, as_json: bool, bump: BumpFlags
) -> None:
    config = load(path)
    if plan := bump_plan(config, bump, shadow=shadow):
        record = record or BUMP_RECORD
    check_destinations(path, config, record=record)
    warn(all_doubts(config))
    with event_log() as tell:
        outcome = run(config, stop, tell, duration, record, shadow=shadow, bump=plan)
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
    if outcome.bump_failure:
        raise RunError(f"The bump test stopped: {outcome.bump_failure} What there is of it is in {record}.")
    if plan and record:
        log.info(next_steps(config, plan, record))
