"""`ffrt tune`."""

from pathlib import Path

from ffrt.cli.files import write_whole
from ffrt.cli.printing import log, print_json, print_settings, warn
from ffrt.config.reading import read_source
from ffrt.config.rewriting import as_mapping, with_numbers
from ffrt.loading import tune
from ffrt.tuning.advice import doubts, reductions


def tune_config(path: Path, output: Path | None, as_json: bool) -> None:
    config = tune(path)
    with config.blamed():
        text = with_numbers(read_source(path), config)
    for note in reductions(config):
        log.info(note)
    warn(doubts(config))
    if output:
        write_whole(output, text.encode())
        log.info(f"Wrote {output}.")
        if output.resolve().parent != path.resolve().parent and config.scenario.traces:
            warn([f"relative paths in {output} now start at its own folder."])
    if as_json:
        print_json(as_mapping(text))
    else:
        print_settings(config)
