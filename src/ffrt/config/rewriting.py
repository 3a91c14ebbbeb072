"""Writing designed numbers back into a config's text, with its comments and layout kept."""

import re
import tomllib
from collections.abc import Iterator
from functools import reduce
from operator import getitem
from typing import Any

import tomlkit
from tomlkit.items import InlineTable

from ffrt.config.schema import Config
from ffrt.config.values import Table
from ffrt.errors import InputError


def as_mapping(text: str) -> dict[str, Any]:
    return tomllib.loads(text)


def with_numbers(source: str, config: Config) -> str:
    """Return `source` with the numbers of `config` beside each recipe. Nothing else changes."""
    plain = re.sub(r"\r+\n?", "\n", source)
    document, expected = tomlkit.parse(plain), as_mapping(plain)
    for keys, key, numbers in _designed(config):
        values = numbers.model_dump(exclude_unset=True)
        _put(reduce(getitem, keys, document), key, values)
        reduce(getitem, keys, expected)[key] = values
    text = tomlkit.dumps(document)
    if not _reads_as(text, expected):
        raise InputError("has a layout that cannot be rewritten safely. Give each loop its own [loops.NAME] table.")
    return text.replace("\n", "\r\n") if "\r\n" in source else text


def _designed(config: Config) -> Iterator[tuple[tuple[str, ...], str, Table]]:
    for name, loop in config.loops.items():
        if loop.design and loop.feedback:
            yield ("loops", name), "feedback", loop.feedback
        for signal, each in loop.disturbances.items():
            if each.design and each.feedforward:
                yield ("loops", name, "disturbances", signal), "feedforward", each.feedforward


def _put(table: Any, key: str, values: dict[str, object]) -> None:
    if key in table and not isinstance(table[key], InlineTable):  # its keys may have comments of their own
        for stale in [name for name in table[key] if name not in values]:
            del table[key][stale]
        table[key].update(values)
    else:
        pairs = ", ".join(f"{name} = {tomlkit.item(value).as_string()}" for name, value in values.items())
        table[key] = tomlkit.value(f"{{ {pairs} }}")


def _reads_as(text: str, expected: dict[str, Any]) -> bool:
    def comparable(value: object) -> object:
        if isinstance(value, dict):
            return {key: comparable(each) for key, each in value.items()}
        return [comparable(each) for each in value] if isinstance(value, list) else repr(value)  # nan too

    try:
        return comparable(as_mapping(text)) == comparable(expected)
    except tomllib.TOMLDecodeError:
        return False
