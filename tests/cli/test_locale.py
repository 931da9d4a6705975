"""A terminal whose encoding lacks a name's letters."""

import io
import sys

import pytest

from hubdispatch.cli.main import main


@pytest.mark.parametrize("command", ["check", "plan"])
def test_a_name_is_escaped_where_it_cannot_be_shown(plant_path, monkeypatch, command):
    text = plant_path.read_text("utf-8").replace("boiler", "wärme")
    text = text.replace("demand: demand", "demand: 40")
    plant_path.write_text(text, "utf-8")
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert main([command, str(plant_path)]) == 0
    stream.flush()
    assert rb"w\xe4rme" in stream.buffer.getvalue()
