"""Logs that other people measured. They have their own licences, so they lie beside the checkout and not in it."""

import os
from pathlib import Path

import pytest

from support.configs import ROOT

DATA = Path(os.environ.get("FFRT_DATA", ROOT.parent / "shared/data"))


def measured(name):
    if not (DATA / name).exists():
        pytest.skip(f"{name} is not in {DATA}; docs/identify.md says where it is published")
    return DATA / name
