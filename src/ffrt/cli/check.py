"""`ffrt check`, and the doubts that every command shares."""

from pathlib import Path

from ffrt.cli.printing import print_settings, warn
from ffrt.config.links import PlcLink, SerialLink
from ffrt.config.opcua import OpcUaLink
from ffrt.config.reading import read_config
from ffrt.config.schema import Config
from ffrt.config.wiring import missing_guards, wire
from ffrt.control.build import build_scan
from ffrt.links.serial.channels import serial_doubts
from ffrt.loading import complete
from ffrt.plant.build import build_plant
from ffrt.plant.scenario import read_story
from ffrt.plant.truth import plant_doubts
from ffrt.runtime.stopping import require_linux
from ffrt.tuning.advice import doubts
from ffrt.tuning.stale import stale_numbers


def all_doubts(config: Config) -> list[str]:
    wiring = wire(config)
    with config.blamed():
        found = [*doubts(config), *plant_doubts(config, wiring)]
    if isinstance(config.link, SerialLink):
        found += serial_doubts(config, config.link, wiring)
    if isinstance(config.link, PlcLink) and not config.link.device_beat:
        found.append("link.device_beat is missing, so ffrt cannot tell when the PLC's program has stopped.")
    if config.link.kind == "tclab":
        found.append("a TCLab has no watchdog: if ffrt is killed, or its cable is pulled, the heaters stay on.")
    if isinstance(config.link, OpcUaLink) and config.link.password and config.link.security == "none":
        found.append('link.security is "none", so the password goes to whichever machine answers. Use "sign-encrypt".')
    return found


def check_config(path: Path, connect: bool) -> None:
    written = read_config(path)
    config = complete(written, overwrite=False).config
    wiring = wire(config)
    build_scan(config, wiring)
    story = read_story(config, wiring)
    if config.plant:
        build_plant(config, wiring, story, config.period)
    found = [*stale_numbers(written, config), *all_doubts(config)]
    if missing := missing_guards(config, wiring):
        found.append(f"without {' and '.join(missing)}, `ffrt run` will only work with --shadow.")
    print_settings(config)
    warn(found)
    verdict = f"valid, with {len(found)} warning(s)" if found else "valid"
    print(f"{path} is {verdict}: {len(config.loops)} loop(s) every {config.period:g} s, link {config.link.kind}.")
    if connect:
        require_linux()
        from ffrt.cli.connect import check_connection

        print(flush=True)
        check_connection(config, wiring)
