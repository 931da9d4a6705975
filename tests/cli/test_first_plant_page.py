"""The manual's first page, with its own plant file and commands."""

import json
import re
import shlex

from hubdispatch.cli.main import main
from tests.support import ROOT


def test_the_first_plant_does_what_the_page_says(tmp_path, monkeypatch, capsys):
    page = (ROOT / "docs/first-plant.md").read_text()
    monkeypatch.chdir(tmp_path)
    plant = re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1]
    (tmp_path / "plant.yaml").write_text(plant)
    check, plan, backtest = map(shlex.split, re.findall(r"^hubdispatch (\w+ plant.*)", page, re.M))
    assert (main(check), main(backtest)) == (0, 0)
    last = capsys.readouterr().out.splitlines()[-1].split()
    assert last[0] == "saving" and float(last[-1]) > 10
    assert main([*plan, "--json"]) == 0
    level = json.loads(capsys.readouterr().out)["components"]["tank"]["level"]
    assert level[5] > 390 and level[21] < 10
    (tmp_path / "plant.yaml").write_text(plant.replace("node: heat\n", "node: haet\n"))
    assert main(check) == 2
    assert re.search(r"plant.yaml:\d+.*haet.*heat", capsys.readouterr().err)
