"""`assess` on a real-time run under feedback alone, against a second run with feedforward on the same disturbance.

Both control `ffrt rig` over a pty. The config has first-order models, also where the plant is of higher order.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import tomlkit
from harness import ffrt_json, machine, rig, verdict

SECONDS = 24
MODELS = {"u": {"gain": 2, "lag": 0.6, "delay": 0.25}, "d": {"gain": -1, "lag": 0.3, "delay": 0.1}}
PLANTS: dict[str, dict[str, Any]] = {  # the half rule gives MODELS for each
    "first order": MODELS,
    "third order": {
        "u": {"gain": 2, "lag": [0.5, 0.2, 0.1], "delay": 0.05},
        "d": {"gain": -1, "lag": [0.25, 0.1], "delay": 0.05},
    },
}
STEPS = [{"at": 1 + 4 * number, "d": level} for number, level in enumerate([13, 11.5, 12.2, 14, 12])]


def config(folder: Path, plant: dict[str, Any], steps: list[Any], has_feedforward: bool) -> Path:
    design = {"design": {"rule": "decoupled-iae"}} if has_feedforward else {}
    loop = {"measurement": "y", "output": "u", "setpoint": 60, "limits": [0, 100], "process": MODELS["u"]}
    loop |= {"design": {"rule": "simc-pi"}, "disturbances": {"d": {"model": MODELS["d"], **design}}}
    link = {"kind": "serial", "port": str(folder / "tty"), "signals": {"y": "in:0", "d": "in:1", "u": "out:0"}}
    scenario = {"initial": {"y": 60, "u": 40, "d": 12}, "noise": {"y": 0.005}, "steps": steps}
    table = {"period": 0.005, "loops": {"a": loop}, "link": link, "plant": {"y": plant}, "scenario": scenario}
    (path := folder / f"{has_feedforward}.toml").write_text(tomlkit.dumps(table))
    return path


def miss(folder: Path, plant: dict[str, Any], steps: list[Any]) -> float:
    runs = []
    for has_feedforward in (False, True):
        with rig(path := config(folder, plant, steps, has_feedforward), SECONDS + 120):
            runs.append(ffrt_json("run", path, "--duration", SECONDS, "--record", path.with_suffix(".csv")))
    alone, helped = (run["loops"]["a"]["iae"] for run in runs)
    predicted: float = ffrt_json("assess", folder / "False.csv", path)["loops"]["a"]["iae_with_config"]
    print(f"  feedback alone {alone:.3f}; with feedforward {helped:.3f}, predicted {predicted:.3f}")
    return float(100 * (predicted / helped - 1))


def main() -> bool:
    print(machine())
    misses = []
    for name, more in (("first order", []), ("third order", []), ("third order", [{"at": 20.5, "a.setpoint": 61}])):
        print(name + ", with a set-point step" * bool(more))
        with TemporaryDirectory() as folder:
            misses.append(miss(Path(folder), PLANTS[name], STEPS + more))
        print(f"  off by {misses[-1]:+.1f} %")
    return verdict("the prediction for the first-order rig is off by", abs(misses[0]), 15, " %")


if __name__ == "__main__":
    sys.exit(not main())
