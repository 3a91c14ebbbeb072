"""Writing designed numbers back into a config's text, with its comments and layout kept."""

from typing import Any

import tomlkit

from ffrt.config.schema import Config
from ffrt.config.values import Table


def with_numbers(source: str, config: Config) -> str:
    """Return `source` with the numbers of `config` beside each recipe. Nothing else changes."""
    windows = "\r\n" in source
    document: Any = tomlkit.parse(source.replace("\r\n", "\n").replace("\r", "\n"))
    for name, loop in config.loops.items():
        if loop.design and loop.feedback:
            _put(document["loops"][name], "feedback", loop.feedback)
        for signal, disturbance in loop.disturbances.items():
            if disturbance.design and disturbance.feedforward:
                _put(document["loops"][name]["disturbances"][signal], "feedforward", disturbance.feedforward)
    text = tomlkit.dumps(document)
    return text.replace("\n", "\r\n") if windows else text


def _put(table: Any, key: str, numbers: Table) -> None:
    values = numbers.model_dump(exclude_unset=True)
    if key in table and not isinstance(table[key], tomlkit.items.InlineTable):
        for stale in [name for name in table[key] if name not in values]:
            del table[key][stale]
        for name, value in values.items():
            table[key][name] = value
    else:
        pairs = ", ".join(f"{name} = {tomlkit.item(value).as_string()}" for name, value in values.items())
        table[key] = tomlkit.value(f"{{ {pairs} }}")
