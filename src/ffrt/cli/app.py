"""The commands and their options. Each imports its work late, so that `--help` is quick."""

import logging
import math
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from ffrt.errors import InputError, RunError

app = typer.Typer(
    help="A real-time feedforward controller. Start with `ffrt demo`.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _positive(seconds: float | None) -> float | None:
    if seconds is not None and not 0 < seconds < math.inf:
        raise typer.BadParameter("it must be a number of seconds above 0.")
    return seconds


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"ffrt {version('ffrt')}")
        raise typer.Exit


ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="The TOML file.", show_default=False)]
Duration = Annotated[float | None, typer.Option(metavar="S", callback=_positive, help="Stop after S seconds.")]
Record = Annotated[Path | None, typer.Option(metavar="F.csv", help="Record every signal in every period.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]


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
    json: Json = False,
) -> None:
    """Play the scenario, as fast as this machine allows."""
    from ffrt.cli.simulate import simulate_config

    simulate_config(config, duration, record, report, json)


@app.command()
def run(
    config: ConfigFile,
    duration: Duration = None,
    shadow: Annotated[bool, typer.Option("--shadow", help="Compute and record, but write nothing.")] = False,
    record: Record = None,
    json: Json = False,
) -> None:
    """Control in real time, over the config's link."""
    from ffrt.runtime.stopping import stop_on_signals

    with stop_on_signals() as stop:
        from ffrt.cli.run import run_config

        run_config(config, stop, duration, record, shadow, json)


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
