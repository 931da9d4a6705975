"""Audits whose results are worked out on paper."""

import pytest

from hubdispatch.cli.main import main
from tests.studies.audit.audited import HOUSE, ON_THE_BOILER, read_columns, result_of, write_meters
from tests.support import shared

ON_THE_PUMP = dict(zip(ON_THE_BOILER, [-90, 0, 0, 90, 30, 0], strict=True))
TANK = "  tank: {type: storage, node: heat, capacity: 400, max_charge: 100, max_discharge: 100}\n"


@pytest.fixture
def words(tmp_path):
    def words(columns, plant=HOUSE, **rows):
        (tmp_path / "plant.yaml").write_text(plant)
        meters = write_meters(tmp_path / "meters.csv", columns, **rows)
        return ["audit", str(tmp_path / "plant.yaml"), "--measured", str(meters)]

    return words


def costs(result):
    return pytest.approx([result[run]["cost"] for run in ("measured", "optimised", "hindsight")])


def warns(result, text):
    return any(text in warning for warning in result["warnings"])


def test_the_reported_month():
    folder = shared("reported/last-month-by-the-meters")
    result = result_of("audit", folder / "plant.yaml", "--measured", folder / "measured.csv")
    assert costs(result) == [36, 12, 12]


def test_the_terminal_and_the_files_tell_of_the_dearest_decision(words, tmp_path, capsys):
    files = "--csv", str(tmp_path / "audit.csv"), "--report", str(tmp_path / "audit.html")
    assert main([*words(ON_THE_BOILER), *files]) == 0
    told = (
        "24.00 EUR: On 2026-01-12, boiler gave 360 kWh from 00:00 to 04:00, where the controller "
        "would have left it idle"
    )
    assert told in " ".join(capsys.readouterr().out.split())
    assert told in (tmp_path / "audit.html").read_text()
    assert read_columns(tmp_path / "audit.csv", "optimised/")["grid/flow/power [kW]"] == ["30"] * 4
    again = result_of("audit", tmp_path / "plant.yaml", "--measured", tmp_path / "audit.csv")
    assert costs(again) == [36, 12, 12]
    assert (again["measured"]["co2"], again["optimised"]["co2"]) == pytest.approx((80, 48))
    assert not warns(again, "not read")


@pytest.mark.parametrize(
    "columns",
    [
        {"boiler/flow/heat": 90, "heat_pump/flow/heat": 0},
        {"gas_supply/flow/gas": 100, "grid/flow/power": 0},
        {"house/flow/heat": -90, "heat_pump/running": "off"},
        {"house/flow/heat [MW]": -0.09, "Boiler/Flow/Heat (W)": 90_000},
        {"boiler/flow/heat [k W]": 90, "heat pump/flow/heat": 0},
        {"house/flow/heat": 90, "boiler/flow/gas": 100, "grid/flow/power": 0},
    ],
)
def test_some_meters_are_enough_in_any_unit(words, columns):
    result = result_of(*words(columns))
    assert costs(result) == [36, 12, 12]
    assert result["metered_share"] < 1


@pytest.mark.parametrize(
    ("rows", "step", "unit", "factor"),
    [(16, 900, "kW", 1), (16, 900, "kWh", 0.25), (2, 7200, "kWh", 2)],
)
def test_rows_may_be_shorter_or_longer_than_a_step(words, rows, step, unit, factor):
    columns = {f"{title} [{unit}]": factor * power for title, power in ON_THE_BOILER.items()}
    assert costs(result_of(*words(columns, rows=rows, step=step))) == [36, 12, 12]


def test_a_counter_is_read_as_one(words):
    counters = {"boiler/flow/heat [kWh]": [5000 + 90 * t for t in range(25)], "grid/flow/power": 0}
    result = result_of(*words(counters, rows=25), "--to", "2026-01-13")
    assert costs(result) == [216, 72, 72]
    assert warns(result, "read as a counter")


def test_a_gap_is_named_and_left_out_of_every_run(words):
    columns = {title: [power, None, power, power] for title, power in ON_THE_BOILER.items()}
    result = result_of(*words(columns), "--to", "2026-01-12T06:00")
    assert costs(result) == [27, 9, 9]
    assert [(gap["start"][11:16], gap["end"][11:16]) for gap in result["gaps"]] == [
        ("01:00", "02:00"),
        ("04:00", "06:00"),
    ]
    assert warns(result, "1h from 2026-01-12T01:00:00Z are left out of all runs: no readings")


def test_one_missing_reading_follows_from_the_others_and_is_named(words):
    result = result_of(*words(ON_THE_BOILER | {"house/flow/heat": [-90, None, -90, -90]}))
    assert costs(result) == [36, 12, 12]
    assert warns(result, "the balance of its node: house/flow/heat at 2026-01-12T01:00:00Z")


def test_what_unbalanced_meters_leave_over_is_served_by_every_run(words):
    result = result_of(*words(ON_THE_BOILER | {"house/flow/heat": -81}))
    assert costs(result) == [36, 12, 12]
    assert result["imbalances"][0]["net"] == pytest.approx(36)
    assert warns(result, "the meters at heat do not balance, by 10.0 %")


def test_burning_less_than_the_model_is_not_set_against_the_controller(words):
    result = result_of(*words(ON_THE_BOILER | {"boiler/flow/gas": -95, "gas_supply/flow/gas": 95}))
    assert (result["model_error"], result["saving"]["amount"]) == pytest.approx((-1.8, 24))


def test_energy_that_stayed_unserved_is_no_saving(words):
    columns = ON_THE_PUMP | {"house/flow/heat": -120, "heat/unserved": 30}
    result = result_of(*words(columns))
    assert costs(result) == [12, 12, 12]
    assert result["measured"]["unserved"] == pytest.approx(120)


def test_what_the_controller_leaves_unserved_is_no_saving(words):
    plant = HOUSE.replace("heat: {}", "heat: {unserved_cost: 0.01}")
    result = result_of(*words(ON_THE_PUMP, plant))
    assert (result["optimised"]["cost"], result["optimised"]["unserved"]) == pytest.approx((0, 360))
    assert result["saving"]["amount"] <= 0


@pytest.mark.parametrize("levels", [[130, 160, 190, 220], [130, 160, 390, 400]])
def test_neither_a_fuller_tank_nor_a_corrected_level_is_a_saving(words, levels):
    charging = {"heat_pump/flow/heat": 120, "grid/flow/power": 40, "tank/flow/heat": -30}
    result = result_of(*words(ON_THE_PUMP | charging | {"tank/level": levels}, HOUSE + TANK))
    assert result["measured"]["end_levels"] == {"tank": pytest.approx(220)}
    assert result["measured"]["cost"] > result["optimised"]["cost"]
    assert result["saving"]["amount"] == pytest.approx(0, abs=0.01)
    assert warns(result, "tank reads 180 kWh more") == (levels[-1] == 400)


def test_a_days_audit_has_a_days_share_of_the_demand_charge(words):
    plant = HOUSE.replace("buy_price: 0.1,", "buy_price: 0.1, demand_charge: 31,")
    columns = {"heat_pump/flow/heat": [120] + [60] * 23, "boiler/flow/heat": 0}
    result = result_of(*words(columns, plant, rows=24))
    assert result["measured"]["period_charges"] == pytest.approx(40)
    assert result["measured"]["cost"] == pytest.approx(50 + 40)
    assert 0 < result["saving"]["period_charges"] <= 40
    assert any("grid reached a peak of 40 kW" in each["text"] for each in result["decisions"])


def test_a_unit_that_was_out_of_service_is_so_in_every_run(words):
    result = result_of(*words(ON_THE_BOILER | {"heat_pump/available": [0, 0, 1, 1]}))
    assert costs(result) == [36, 24, 24]
    assert result["rules"]["cost"] == pytest.approx(24)


def test_rows_before_the_span_give_its_starting_state(words):
    plant = HOUSE.replace("[0, 120]}", "[0, 120]}, start_cost: 5")
    assert costs(result_of(*words(ON_THE_PUMP, plant))) == [17, 17, 17]
    assert costs(result_of(*words(ON_THE_PUMP, plant), "--from", "2026-01-12T01:00")) == [9, 9, 9]


def test_a_start_in_the_first_step_is_counted(words):
    assert result_of(*words(ON_THE_PUMP))["by_unit"][-1]["measured"]["starts"] == 1


def test_hindsight_sees_beyond_the_horizon_and_builtin_forecasts_do_not_see_ahead(words):
    plant = HOUSE.replace("horizon: 4h", "horizon: 2h") + TANK
    heat = [0] * 7 + [180]
    asked = words(
        {"boiler/flow/heat": heat, "heat_pump/flow/heat": 0, "tank/flow/heat": 0}, plant, rows=8
    )
    perfect, builtin = (result_of(*asked, "--forecast", way) for way in ("perfect", "builtin"))
    assert perfect["saving"]["amount"] > builtin["saving"]["amount"] + 1
    assert builtin["saving_with_hindsight"]["amount"] > builtin["saving"]["amount"] + 1


@pytest.mark.parametrize(
    ("columns", "more", "text"),
    [
        (ON_THE_BOILER | {"boiler/flow/heat": 90_000}, (), "boiler is rated 180 kW; put its unit"),
        (ON_THE_BOILER | {"house/flow/heat": -0.09}, (), "house/flow/heat multiplied by 1000"),
        (ON_THE_BOILER | {"boiler/flow/gas": -9.5, "gas_supply/flow/gas": 9.5}, (), "0.095 times"),
        ({"gas_supply/flow/gas [m³]": 9.5}, (), "is in another unit than W, kW"),
        (ON_THE_PUMP | {"tank/flow/heat": 30, "heat_pump/flow/heat": 120}, (), "the opposite sign"),
        ({"house/flow/heat": -90}, (), "add a meter such as the column heat_pump/flow/heat"),
        ({"boiller/flow/heat": 90}, (), "did you mean 'boiler/flow/heat'?"),
        (ON_THE_BOILER | {"boiler/running": 2}, (), "meters.csv:2: 'boiler/running' is 2"),
        (ON_THE_BOILER, ("--month", "2026-02"), "has no readings in that span"),
        (ON_THE_BOILER, ("--month", "january"), "write it like 2026-01"),
        (ON_THE_BOILER, ("--forecast", "recorded"), "only a state directory"),
    ],
)
def test_what_would_make_it_nonsense_is_refused(words, capsys, columns, more, text):
    plant = HOUSE + TANK * ("tank/flow/heat" in columns)
    assert main([*words(columns, plant), *more]) == 2
    assert text in capsys.readouterr().err


def test_the_meters_are_not_overwritten(words, capsys):
    asked = words(ON_THE_BOILER)
    assert main([*asked, "--csv", asked[-1]]) == 2
    assert "is an input" in capsys.readouterr().err


@pytest.mark.parametrize("level", [0, 200])
def test_a_store_without_a_level_that_gives_more_than_it_has_is_named(words, level):
    columns = ON_THE_BOILER | {"house/flow/heat": -140, "tank/flow/heat": 50}
    tank = TANK.replace("}", f", initial: {{level: {level}}}}}")
    result = result_of(*words(columns, HOUSE + tank))
    assert warns(result, "tank gives or takes 200 kWh more than it can") == (level == 0)


def test_trading_without_a_position_is_said_to_overstate_the_saving(words):
    market = 'market: {price: 0.1, short_price: 0.2, long_price: 0, gate_closure: "12:00"}'
    plant = HOUSE.replace("buy_price: 0.1,", f"buy_price: 0, {market},")
    assert warns(result_of(*words(ON_THE_BOILER, plant)), "overstates the saving")


def test_a_penalty_that_the_rules_would_incur_is_no_saving(words):
    # The rules keep nothing back for the boiler's outage, which no forecast shows.
    plant = HOUSE.split("  heat_pump:")[0] + TANK.replace("}", ", initial: {level: 90}}")
    columns = {
        "house/flow/heat": -90,
        "boiler/flow/heat": [90, 90, 90, 0],
        "boiler/available": [1, 1, 1, 0],
        "tank/flow/heat": [0, 0, 0, 90],
        "grid/flow/power": 0,
    }
    plain = result_of(*words(columns, plant))
    fined = result_of(*words(columns, plant.replace("heat: {}", "heat: {unserved_cost: 50}")))
    assert fined["rules"]["unserved"] == pytest.approx(90)
    assert fined["saving_over_rules"] == pytest.approx(plain["saving_over_rules"])
