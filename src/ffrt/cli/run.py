"""`ffrt run`."""

from dataclasses import replace
from pathlib import Path

from ffrt.cli.bump import BUMP_RECORD, BumpFlags, bump_plan, next_steps
from ffrt.cli.check import all_doubts
from ffrt.cli.files import check_destinations
from ffrt.cli.printing import event_log, log, loops_json, print_figures, print_json, print_timing, warn
from ffrt.cli.verdict import conclude, print_verdict, require_expectations, verdict_json
from ffrt.config.expectations import judge
from ffrt.loading import load
from ffrt.runtime.run import Options, Outcome, run
from ffrt.runtime.stopping import Stop


def run_config(path: Path, stop: Stop, options: Options, bump: BumpFlags, junit: Path | None, as_json: bool) -> None:
    config = load(path)
    if plan := bump_plan(config, bump, shadow=options.shadow):
        options = replace(options, bump=plan, record=options.record or BUMP_RECORD)
    check_destinations(path, config, record=options.record, junit=junit)
    require_expectations(config, junit)
    warn(all_doubts(config))
    with event_log() as tell:
        outcome = run(config, stop, tell, options)
    counts = {"link": outcome.link, "recording": outcome.recording}
    result = {"loops": loops_json(outcome.loops), "timing": outcome.timing, **counts, "shadow": options.shadow}
    findings = [] if plan else judge(config, result, is_whole=not stop.is_set())
    if as_json:
        print_json(result | verdict_json(findings))
    else:
        print_figures(outcome.loops)
        print_timing(outcome.timing)
        print_verdict(findings)
        for name, counted in counts.items():
            if counted:
                print(f"{name}: " + ", ".join(f"{key.replace('_', ' ')} {count}" for key, count in counted.items()))
    if lost := outcome.recording.get("lost"):
        warn([f"{lost} rows are missing from {options.record}."])
    seconds = (outcome.timing["cycles"] + outcome.timing["missed"]) * config.period
    conclude(findings, junit, path.stem, seconds, _error(outcome, options, stop))
    if plan and options.record:
        log.info(next_steps(config, plan, options.record))


def _error(outcome: Outcome, options: Options, stop: Stop) -> str | None:
    if not outcome.reached_plant and not stop.is_set():
        return "The run ended without a single sample from the plant. The events above say why."
    if outcome.bump_failure:
        return f"The bump test stopped: {outcome.bump_failure} What there is of it is in {options.record}."
    return None
