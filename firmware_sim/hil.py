"""`make hil`: close hil.toml's loop around the emulated firmware, and compare it with `ffrt simulate`.

Further arguments, such as --duration, go to both commands.
"""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
BUILD = HERE / "build"
MOST_DIFFERENCE = 0.1


def ffrt(command: str, *arguments: object) -> Any:
    words = [sys.executable, "-m", "ffrt", command, HERE / "hil.toml", "--json", *arguments, *sys.argv[1:]]
    done = subprocess.run(list(map(str, words)), stdout=subprocess.PIPE, timeout=600, check=False)
    return json.loads(done.stdout) if done.stdout else sys.exit(f"FAILED: ffrt {command} gave no result.")


def main() -> bool:
    simulated = ffrt("simulate")["loops"]["outlet"]["iae"]
    emulator = [BUILD / "emulator", BUILD / "plant.elf", BUILD / "uno.pty"]
    with subprocess.Popen(emulator, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as board:
        assert board.stdout
        if "ready\n" not in board.stdout:
            sys.exit("FAILED: the emulator did not start.")
        result = ffrt("run", "--junit", BUILD / "hil.xml")
    timing, iae = result["timing"], result["loops"]["outlet"]["iae"] or float("nan")
    print(
        f"{timing['cycles']} cycles of 20 ms at 115200 baud: {timing['missed']} missed, {result['link']['no_reply']} "
        f"unanswered; the command left {(timing['response_us']['p50'] or 0) / 1000:.1f} ms after the deadline.\n"
        f"IAE {iae:.3f} on the firmware, {simulated:.3f} simulated: {iae / simulated - 1:+.1%}."
    )
    passed = bool(result["passed"] is not False and abs(iae / simulated - 1) <= MOST_DIFFERENCE)
    print("PASSED" if passed else "FAILED")
    return passed


if __name__ == "__main__":
    sys.exit(not main())
