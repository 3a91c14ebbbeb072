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
from ffrt.errors import InputError


def as_mapping(text: str) -> dict[str, Any]:
    return tomllib.loads(text)


def with_numbers(source: str, config: Config) -> str:
    """Return `source` with the numbers of `config` beside each recipe. Nothing else changes."""
    plain = re.sub(r"\r+\n?", "\n", source)
    document, expected = tomlkit.parse(plain), as_mapping(plain)
    for keys, key, values in _designed(config):
        _put(reduce(getitem, keys, document), key, values)
        reduce(getitem, keys, expected)[key] = values
    text = tomlkit.dumps(document)
    if not _reads_as(text, expected):
        raise InputError("has a layout that cannot be rewritten safely. Give each loop its own [loops.NAME] table.")
    return text.replace("\n", "\r\n") if "\r\n" in source else text


def _designed(config: Config) -> Iterator[tuple[tuple[str, ...], str, object]]:
    for name, loop in config.loops.items():
        if loop.design and loop.feedback:
            yield ("loops", name), "feedback", loop.feedback.model_dump(exclude_unset=True)
        for signal, each in loop.disturbances.items():
            if each.design and each.feedforward:
                numbers = each.feedforward.model_dump(exclude_unset=True)
                yield ("loops", name, "disturbances", signal), "feedforward", numbers
                if each.design.rule == "auto":
                    yield ("loops", name), "scheme", loop.scheme


def _put(table: Any, key: str, value: object) -> None:
    if isinstance(value, dict) and key in table and not isinstance(table[key], InlineTable):
        # Its keys may have comments of their own.
        for stale in [name for name in table[key] if name not in value]:
            del table[key][stale]
        for name, each in value.items():
            _put(table[key], name, each)
    elif not isinstance(value, str) or table.get(key) != value:
        table[key] = tomlkit.value(_inline(value))


def _inline(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{name} = {_inline(each)}' for name, each in value.items())} }}"
    return str(tomlkit.item(value).as_string())


def _reads_as(text: str, expected: dict[str, Any]) -> bool:
    def comparable(value: object) -> object:
        if isinstance(value, dict):
            return {key: comparable(each) for key, each in value.items()}
        return [comparable(each) for each in value] if isinstance(value, list) else repr(value)  # nan too

    try:
        return comparable(as_mapping(text)) == comparable(expected)
    except tomllib.TOMLDecodeError:
        return False
