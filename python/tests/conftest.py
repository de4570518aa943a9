"""The tests run on the installed package."""

import importlib
import os
from types import ModuleType

import pytest


@pytest.fixture
def torch() -> ModuleType:
    return importlib.import_module("torch") if os.environ.get("TCPROBE_CI") else pytest.importorskip("torch")
