"""The conformance suite, on every installed codec, trainer and entropy coder."""

from importlib.metadata import entry_points
from pathlib import Path

import pytest

from vqcore.testing import assert_conforms

STORED = Path(__file__).parents[1] / "stored"
# From the entry points, since the registries' mappings leave out what fails to load.
PLUGINS = sorted(p.name for p in entry_points(group="vqcore") if not p.name.startswith("command."))


@pytest.mark.parametrize("plugin", PLUGINS)
@pytest.mark.slow
def test_conforms(plugin, monkeypatch):
    if plugin == "codec.fusion":
        # The same training on a smaller sample, as in its own tests.
        monkeypatch.setattr("vq_fusion.train.examples._BATCH", 20_000)
    assert_conforms(plugin, stored=STORED)
