"""The tests run on the installed package."""

import importlib
import os
from types import ModuleType

import pytest


@pytest.fixture
def torch() -> ModuleType:
    return importlib.import_module("torch") if os.environ.get("TCPROBE_CI") else pytest.importorskip("torch")


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """Marks the tests that need PyTorch, so that they can run in an environment of their own."""
    for item in items:
        if "torch" in getattr(item, "fixturenames", ()) or item.path.name.startswith("test_torch"):
            item.add_marker("torch")
