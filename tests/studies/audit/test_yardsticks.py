"""Audits of simulated runs, whose right result a backtest gives."""

import pytest

from tests.studies.audit.audited import (
    SPAN,
    STEPS,
    read_columns,
    result_of,
    seeded_plant,
    write_meters,
)

SEEDS = [0, 1, 2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 20))]


@pytest.fixture(params=SEEDS, scope="module")
def run(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("audit")
    (folder / "plant.yaml").write_text(seeded_plant(request.param))
    result = result_of("backtest", folder / "plant.yaml", *SPAN, "--csv", folder / "run.csv")
    return request.param, folder, result


def audited(folder, columns=None):
    path = write_meters(folder / "meters.csv", columns, STEPS) if columns else folder / "run.csv"
    result = result_of("audit", folder / "plant.yaml", "--measured", path)
    assert result["hindsight"]["cost"] <= result["optimised"]["cost"]
    assert result["saving_with_hindsight"]["amount"] >= result["saving"]["amount"]
    for parts in ("by_item", "by_day"):
        total = sum(row["saving"] for row in result[parts])
        assert total == pytest.approx(result["saving"]["amount"], abs=1e-6)
    return result


def test_the_controllers_own_run_leaves_nothing_to_save(run):
    _, folder, backtest = run
    result = audited(folder)
    assert result["saving"]["amount"] == pytest.approx(0, abs=1e-3)
    assert result["model_error"] == pytest.approx(0, abs=1e-3)
    assert result["measured"]["co2"] == pytest.approx(backtest["co2"])
    assert result["saving_over_rules"] == pytest.approx(backtest["saving"], abs=1e-3)
    assert (result["gaps"], result["imbalances"], result["decisions"]) == ([], [], [])


def test_the_rule_based_run_leaves_the_backtests_saving(run):
    _, folder, backtest = run
    result = audited(folder, read_columns(folder / "run.csv", "rules/"))
    assert result["saving"] == pytest.approx(backtest["saving"], abs=1e-3)


@pytest.mark.parametrize("meters", ["all", "the supply's alone"])
def test_burning_more_than_the_model_is_no_saving(run, meters):
    _, folder, _ = run
    columns = read_columns(folder / "run.csv")
    burnt = sum(map(float, columns["gas/flow/gas [kW]"]))
    for title in [title for title in columns if "/flow/gas" in title]:
        columns[title] = [1.08 * float(cell) for cell in columns[title]]
        if meters != "all" and not title.startswith("gas/"):
            del columns[title]
    result = audited(folder, columns)
    assert result["saving"]["amount"] == pytest.approx(0, abs=1e-3)
    assert result["model_error"] == pytest.approx(0.08 * burnt * 0.05, abs=1e-3)
    assert all(
        fit["error"] == pytest.approx(0.08) for fit in result["fits"] if fit["node"] == "gas"
    )
    assert ("gas" in {fit["component"] for fit in result["fits"]}) == (burnt > 0)
