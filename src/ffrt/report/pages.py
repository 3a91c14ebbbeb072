"""Filling in a report's template. A report is one file, with nothing to fetch and no scripts."""

import math
from base64 import b64encode
from collections.abc import Mapping

import jinja2

from ffrt.config.values import Table


def render(template: str, **content: object) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("ffrt.report"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    templates.filters.update(number=_number, hundredths=_hundredths, settings=_settings, svg=_svg)
    templates.globals.update(infinity=math.inf)
    return templates.get_template(template).render(**content)


def _number(value: float | None, digits: int = 4) -> str:
    return "n/a" if value is None else "unlimited" if math.isinf(value) else f"{value + 0.0:.{digits}g}"


def _hundredths(value: float | None) -> str:
    return "n/a" if value is None else f"{round(value, 2) + 0.0:.2f}"


def _svg(picture: bytes) -> str:
    return f"data:image/svg+xml;base64,{b64encode(picture).decode()}"


def _settings(table: Table | None) -> str:
    return _pairs(table.model_dump(exclude_unset=True)) if table else "none"


def _pairs(table: Mapping[str, object]) -> str:
    return ", ".join(f"{key} = {_spelt(value)}" for key, value in table.items())


def _spelt(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {_pairs(value)} }}"
    if isinstance(value, list):
        return _spelt(value[0]) if len(value) == 1 else f"[{', '.join(map(_spelt, value))}]"
    return f"{value:.4g}" if isinstance(value, float) else str(value).lower()
