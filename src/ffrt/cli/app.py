"""The commands and their options. Each imports its work late, so that `--help` is quick."""

import logging
import os
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from ffrt.cli.options import (
    ConfigFile,
    Dates,
    Duration,
    Every,
    Good,
    Json,
    Junit,
    LogFile,
    Mark,
    Record,
    RecordLimit,
    Shadow,
    Since,
    State,
    TimeColumn,
    Timezone,
    Unit,
    Until,
    Web,
    pairs,
)
from ffrt.errors import InputError, RunError
from ffrt.logs.hints import Hints

app = typer.Typer(
    help="A real-time feedforward controller. Start with `ffrt demo`.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"ffrt {version('ffrt')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo() -> None:
    """Control a simulated heat exchanger, and draw the result."""
    from ffrt.cli.demo import show_demo

    show_demo()


@app.command()
def check(
    config: ConfigFile,
    connect: Annotated[
        bool, typer.Option("--connect", help="Also read every signal and time the link. It writes nothing.")
    ] = False,
) -> None:
    """Check a config, and show what would run."""
    from ffrt.cli.check import check_config

    check_config(config, connect)


@app.command()
def tune(
    config: ConfigFile,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write the config with its numbers. Comments are kept."),
    ] = None,
    compare: Annotated[bool, typer.Option("--compare", help="Show every rule that applies, side by side.")] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="F.html", help="Write responses, margins, and the settings for a PLC.")
    ] = None,
    json: Json = False,
) -> None:
    """Compute the numbers that a config's designs ask for."""
    from ffrt.cli.tune import tune_config

    tune_config(config, output, compare, report, json)


@app.command()
def simulate(
    config: ConfigFile,
    duration: Duration = None,
    record: Record = None,
    report: Annotated[
        Path | None, typer.Option(metavar="F.html", help="Write plots, beside those of feedback alone.")
    ] = None,
    junit: Junit = None,
    json: Json = False,
) -> None:
    """Play the scenario, as fast as this machine allows."""
    from ffrt.cli.simulate import simulate_config

    simulate_config(config, duration, record, report, junit, json)


@app.command()
def run(
    config: ConfigFile,
    duration: Duration = None,
    shadow: Shadow = False,
    record: Annotated[
        str | None, typer.Option(metavar="PATH", help="Record to a CSV file, or to a folder that rotates.")
    ] = None,
    limit: RecordLimit = None,
    state: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Take commands here, and keep what they set.")
    ] = None,
    web: Web = None,
    scenario: Annotated[
        bool,
        typer.Option(
            "--scenario", help="Play the scenario's set points and modes on a real plant too, and end with it."
        ),
    ] = False,
    junit: Junit = None,
    bump: Annotated[
        list[str] | None, typer.Option(metavar="[LOOP=]SIZE", help="A bump test: step the output by SIZE, and back.")
    ] = None,
    band: Annotated[
        list[str] | None, typer.Option(metavar="[LOOP=]LOW:HIGH", help="Stop the test if the measurement leaves this.")
    ] = None,
    hold: Annotated[str | None, typer.Option(metavar="TIME", help="How long the test holds each level.")] = None,
    json: Json = False,
) -> None:
    """Control in real time, over the config's link."""
    from ffrt.runtime.stopping import stop_on_signals

    with stop_on_signals() as stop:
        from ffrt.cli.bump import BumpFlags
        from ffrt.cli.duties import record_limit, web_address
        from ffrt.cli.run import run_config
        from ffrt.runtime.run import Options
        from ffrt.runtime.station import Duties

        duties = Duties(Path(record) if record else None, record_limit(record, limit), state, web=web_address(web))
        run_config(
            config,
            stop,
            Options(duration, duties, shadow, scenario),
            BumpFlags(bump or [], band or [], hold),
            junit,
            json,
        )


@app.command()
def status(state: State, json: Json = False) -> None:
    """Show a running loop's modes, values, events and timing."""
    from ffrt.cli.remote import show_status

    show_status(state, json)


@app.command("set")
def set_values(
    changes: Annotated[
        list[str], typer.Argument(metavar="KEY=VALUE...", help="Such as temp.setpoint=61.", show_default=False)
    ],
    state: State,
    json: Json = False,
) -> None:
    """Change set points, modes or tuning while running: all at once, or not at all."""
    from ffrt.cli.remote import change

    change(state, pairs("A change", changes, "KEY=VALUE", at_first=True), json)


@app.command()
def reload(state: State, json: Json = False) -> None:
    """Have a running loop take its config file's tuning."""
    from ffrt.cli.remote import change

    change(state, None, json)


@app.command()
def unit(
    config: ConfigFile,
    user: Annotated[str, typer.Option(metavar="NAME", help="Who the service runs as.")] = "ffrt",
    web: Web = None,
    limit: RecordLimit = None,
    shadow: Shadow = False,
) -> None:
    """Print a systemd service for a config."""
    from ffrt.cli.unit import unit_text

    print(unit_text(config, user, web, limit, shadow), end="")


@app.command()
def latency(
    duration: Duration = 20,
    picture: Annotated[Path, typer.Option(metavar="F.png", help="Where the histogram goes.")] = Path(
        "ffrt-latency.png"
    ),
    json: Json = False,
) -> None:
    """Test this box's timing, idle and under load, and say what to change."""
    from ffrt.runtime.stopping import stop_on_signals

    with stop_on_signals() as stop:
        from ffrt.cli.latency import measure_latency

        measure_latency(stop, duration or 20, picture, json)


@app.command()
def rig(
    config: ConfigFile,
    duration: Duration = None,
    record: Record = None,
    bind: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Listen here, and not on loopback.")] = None,
) -> None:
    """Serve the simulated plant on the config's link."""
    from ffrt.runtime.stopping import stop_on_signals

    with stop_on_signals() as stop:
        from ffrt.cli.rig import rig_config

        rig_config(config, stop, duration, record, bind)


@app.command()
def identify(
    log: LogFile,
    y: Annotated[str, typer.Option("-y", metavar="COL", help="The measurement: a name, or a number from 1.")],
    u: Annotated[str, typer.Option("-u", metavar="COL", help="The controller's output.")],
    d: Annotated[list[str] | None, typer.Option("-d", metavar="COL", help="A disturbance. Give any number.")] = None,
    start: Annotated[
        Literal["rest", "free"] | None, typer.Option(help="rest: the log starts in equilibrium. [default: free]")
    ] = None,
    before: Annotated[
        list[str] | None, typer.Option(metavar="COL=VALUE", help="It was at rest with this input at VALUE.")
    ] = None,
    order: Annotated[int, typer.Option(min=1, max=2, help="Lags in each model.")] = 1,
    integrating: Annotated[
        bool | None, typer.Option("--integrating/--settling", help="By default the log decides.", show_default=False)
    ] = None,
    interpolate: Annotated[bool, typer.Option("--interpolate", help="Inputs run straight between rows.")] = False,
    method: Annotated[
        Literal["least-squares", "integrals"], typer.Option(help="integrals: Veronesi's, from two closed-loop steps.")
    ] = "least-squares",
    setpoint: Annotated[str | None, typer.Option(metavar="COL", help="For --method integrals.")] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="CONFIG", help="Write a config.")] = None,
    into: Annotated[Path | None, typer.Option(metavar="CONFIG", help="Put the models into this config.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="F.html", help="Write a plot of the fit.")] = None,
    json: Json = False,
    since: Since = None,
    until: Until = None,
    time: TimeColumn = None,
    time_unit: Unit = None,
    every: Every = None,
    dates: Dates = None,
    timezone: Timezone = None,
    decimal: Mark = None,
    good: Good = None,
) -> None:
    """Fit models to a trend export, and say how far to trust them."""
    from ffrt.cli.identify import identify_log, levels
    from ffrt.identification.identifying import Request

    request = Request(
        y=y,
        u=u,
        d=d or [],
        start=start,
        before=levels(before or []),
        order=order,
        integrating=integrating,
        interpolate=interpolate,
        method=method,
        setpoint=setpoint,
        window=(since, until),
    )
    identify_log(
        log, request, Hints(time, time_unit, every, dates, timezone, decimal, good, True), output, into, report, json
    )


@app.command()
def assess(
    log: LogFile,
    config: ConfigFile,
    loop: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only these loops.")] = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="SIGNAL=COL", help="For a column that is not named as the signal is.")
    ] = None,
    drpi_threshold: Annotated[
        float, typer.Option(metavar="X", min=0, help="Above it, the DRPI is satisfactory.")
    ] = 0.5,
    report: Annotated[
        Path | None, typer.Option(metavar="F.html", help="Write plots of the log and predictions.")
    ] = None,
    json: Json = False,
    since: Since = None,
    until: Until = None,
    time: TimeColumn = None,
    time_unit: Unit = None,
    every: Every = None,
    dates: Dates = None,
    timezone: Timezone = None,
    decimal: Mark = None,
    good: Good = None,
) -> None:
    """Say how much the feedforward helps, or would have, and whether the models have drifted."""
    from ffrt.cli.assess import assess_log

    hints = Hints(time, time_unit, every, dates, timezone, decimal, good, True)
    assess_log(log, config, loop or [], column or [], (since, until), hints, drpi_threshold, report, json)


@app.command()
def replay(
    recording: Annotated[
        Path, typer.Argument(metavar="RECORDING", help="From `run` or `simulate`.", show_default=False)
    ],
    config: ConfigFile,
    record: Record = None,
    json: Json = False,
) -> None:
    """Feed a recording's inputs to the scan again, and show where the outputs differ."""
    from ffrt.cli.replay import replay_recording

    replay_recording(recording, config, record, json)


@app.command()
def browse(
    server: Annotated[str, typer.Argument(metavar="URL|CONFIG", help="A config brings its security and login.")],
    match: Annotated[str, typer.Option(metavar="TEXT", help="List only paths that hold TEXT.")] = "",
    json: Json = False,
) -> None:
    """List an OPC UA server's variables."""
    from ffrt.cli.browse import browse_server

    browse_server(server, match, json)


@app.command()
def plc(
    external: Annotated[bool, typer.Option("--external", help="The block for feedforward only.")] = False,
) -> None:
    """Print the PLC's half of the hand-over, as Structured Text."""
    from importlib.resources import files

    print((files("ffrt") / "plc" / ("FfrtFeedforward.st" if external else "FfrtHandover.st")).read_text(), end="")


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are tiny, and its threads spin
    logging.basicConfig(format="%(message)s")
    logging.getLogger("ffrt").setLevel(logging.INFO)
    try:
        app(prog_name="ffrt")
    except (InputError, RunError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
