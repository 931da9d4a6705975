import json

import pytest
import yaml

from hubdispatch.cli.main import main


@pytest.fixture
def write(tmp_path):
    """A plant file from YAML without its head. Each series is a list of hourly values."""

    def written(text, **series):
        fields = {"version": 1, "name": "test", "step": "1h", "horizon": "4h"}
        fields["series"] = {
            name: {"start": "2026-01-01T00:00Z", "values": [float(v) for v in values]}
            for name, values in series.items()
        }
        fields |= yaml.safe_load(text)
        if "design" in fields:
            fields["design"] = {"interest": 0, "lifetime": 1} | fields["design"]
        path = tmp_path / "plant.yaml"
        path.write_text(json.dumps(fields, indent=1))
        return path

    return written


@pytest.fixture
def run(capsys):
    """The JSON of a command that succeeds."""

    def document(command, *arguments):
        batch = ["--workers", "1"] * (command in ("design", "pareto"))
        status = main([command, *map(str, arguments), *batch, "--json"])
        out, err = capsys.readouterr()
        assert status == 0, err
        return json.loads(out)

    return document


@pytest.fixture
def refused(capsys):
    """The message of a command that ends on bad input."""

    def message(command, *arguments):
        assert main([command, *map(str, arguments), "--workers", "1"]) == 2
        return capsys.readouterr().err

    return message
