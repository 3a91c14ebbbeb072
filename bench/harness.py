"""What the benchmarks share: starting ffrt, and saying what machine this is."""

import json
import os
import platform
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomlkit

FFRT = [sys.executable, "-m", "ffrt"]
CPU = int(os.environ.get("FFRT_BENCH_CPU", max(os.sched_getaffinity(0))))


def machine() -> str:
    return (
        f"{os.cpu_count()} cores, {platform.machine()}, Linux {platform.release()}, Python {platform.python_version()}"
    )


def motor_config(folder: Path, name: str = "motor.toml", **changes: object) -> Path:
    """The motor example at 1 kHz."""
    table: Any = tomlkit.parse((Path(__file__).parents[1] / "configs/serial_motor.toml").read_text())
    table["link"]["baud"] = 1_000_000
    (folder / name).write_text(tomlkit.dumps(table.unwrap() | {"period": "1ms", "cpu": CPU} | changes))
    return folder / name


def ffrt_json(*arguments: object) -> Any:
    done = subprocess.run([*FFRT, *map(str, arguments), "--json"], capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout)


@contextmanager
def rig(config: Path, seconds: float) -> Iterator[None]:
    """Serve a config's plant, for `seconds` at most."""
    command = [*FFRT, "rig", str(config), "--duration", str(seconds)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert process.stdout
        try:
            if process.stdout.readline() != "ready\n":
                sys.exit(process.communicate()[1])
            yield
        finally:
            process.terminate()


def start(config: Path, *arguments: object) -> "subprocess.Popen[str]":
    """Return once the loop has taken over."""
    command = [*FFRT, "run", str(config), *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    assert process.stderr
    if not any("is in auto" in line for line in process.stderr):
        sys.exit("ffrt run did not take over")
    return process


def megabytes(pid: int, field: str) -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return int(next(line for line in lines if line.startswith(field)).split()[1]) * 1024 / 1e6


def verdict(label: str, value: float, most: float, unit: str = "") -> bool:
    print(f"{'met   ' if value <= most else 'MISSED'}  {label}: {value:.3g}{unit} (at most {most:g}{unit})")
    return value <= most
