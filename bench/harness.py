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

FFRT = [sys.executable, "-m", "ffrt"]


def machine() -> str:
    return (
        f"{os.cpu_count()} cores, {platform.machine()}, Linux {platform.release()}, Python {platform.python_version()}"
    )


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


def verdict(label: str, value: float, most: float, unit: str = "") -> bool:
    print(f"{'met   ' if value <= most else 'MISSED'}  {label}: {value:.3g}{unit} (at most {most:g}{unit})")
    return value <= most
