"""The live saving and the month's account, against the simulated plant."""

import re
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from hubdispatch.adapters.state.tallies import SAVINGS
from hubdispatch.cli.main import main
from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.models.times import format_time
from hubdispatch.runtime.events import NewReading
from hubdispatch.simulator.faults import Fault
from tests.adapters.web.site import PLANT, running_site
from tests.studies.audit.audited import result_of
from tests.support import START
from tests.waiting import wait_for

HOUR = 3600
FLAT = re.sub(r"  price: .*\n", "", PLANT).replace("buy_price: price", "buy_price: 0.2")
FLAT = FLAT.replace("[5, 10, 20]", "[0, 20]").replace("[18, 40, 60]", "[0, 60]")  # nothing to save


def so_far(site, hours, which="live"):
    def tally():
        return site.http.get("/page/savings").json()[which] or {"seconds": 0}

    wait_for(lambda: tally()["seconds"] == hours * HOUR)
    return tally()


def run_unattended(site, hours):
    """On the plant's own rules. In lockstep, it would wait for setpoints."""
    plant = site.equipment
    plant._origin = START
    plant._connect()
    for now in range(START, START + hours * HOUR, HOUR):
        wait_for(lambda now=now: plant._tick(now) or site.figures_time() == now)
        assert plant._prepare(now)
        list(plant._advance(now))


def backtest_of(path, hours):
    span = "--from", format_time(START), "--to", format_time(START + hours * HOUR)
    return result_of("backtest", path, *span)


def tile(page, label):
    return page.locator("#tiles .tile").filter(has_text=label)


def amount_in(tile):
    return float(tile.locator("strong").inner_text().split()[0].replace("−", "-"))


def test_the_saving_is_the_backtests_and_outlives_a_restart(tmp_path, capsys):
    (path := tmp_path / "plant.yaml").write_text(
        PLANT.replace("price}", "price, demand_charge: 9}")
    )
    state, expected = tmp_path / "state", backtest_of(path, 6)["saving"]
    with running_site(path, state_dir=state) as site:
        site.step(7)
        before = so_far(site, 6)
        assert {key: before[key] for key in expected} == pytest.approx(expected, abs=0.05)
        assert before["metered_share"] == pytest.approx(1)
    with running_site(path, state_dir=state, start=START + 7 * HOUR) as site:
        assert so_far(site, 6) == before
        gauge = re.search(r"^hubdispatch_saving\S* (\S+)", site.http.get("/metrics").text, re.M)
        assert float(gauge[1]) == pytest.approx(before["amount"])
        site.step(2)
        assert so_far(site, 7)["since"] == format_time(START)

    audit = result_of("audit", path, "--measured", state, "--to", format_time(START + 6 * HOUR))
    assert (audit["forecast"], audit["gaps"]) == ("recorded", [])
    assert audit["saving"]["amount"] == pytest.approx(0, abs=0.01)
    assert audit["saving_over_rules"]["amount"] == pytest.approx(before["amount"], abs=0.05)
    path.write_text(PLANT.replace("workshop", "another"))
    assert main(["audit", str(path), "--measured", str(state)]) == 2
    assert "that of the plant 'workshop'" in capsys.readouterr().err


def test_a_damaged_count_is_kept_aside(open_site, tmp_path):
    (state := tmp_path / "state").mkdir()
    (state / SAVINGS).write_text("{")
    site = open_site(state_dir=state)
    site.step(2)
    so_far(site, 1)
    assert (state / f"{SAVINGS}.damaged-1").read_text() == "{"


def test_shadow_mode_shows_what_the_plans_would_have_saved(open_site, page, tmp_path):
    site = open_site(shadow=True)
    run_unattended(site, 7)
    expected = backtest_of(tmp_path / "plant.yaml", 6)["saving"]["amount"]
    assert so_far(site, 6, "shadow")["amount"] == pytest.approx(expected, abs=0.05)
    assert expected > 1
    page.goto(site.url)
    assert amount_in(tile(page, "Would have saved, 6")) == pytest.approx(expected, abs=0.06)
    expect(page.locator("#compared")).to_contain_text("follows the plans. 100 % of the energy")


def test_a_corrected_level_is_no_money_and_a_costly_override_lowers_the_saving(open_site, page):
    site = open_site(FLAT)
    site.step(2)
    plant = site.equipment._simulated
    plant.states["tank"] = replace(plant.states["tank"], level=120.0)
    levels = [
        site.step() and site.daemon.view.cycle.snapshot.states["tank"].level for _ in range(5)
    ]
    assert max(levels) > 60  # the daemon believes it; the heat is worth 0.067 a kWh
    page.goto(site.url)
    assert amount_in(tile(page, "Saved, 6")) == pytest.approx(0, abs=0.05)

    site.http.put("/api/overrides/heater", json={"power": 25, "duration": "6h"}).raise_for_status()
    site.step(3)
    assert amount_in(tile(page, "Saved, 9")) == pytest.approx(
        -2 * 25 * (0.2 / 0.98 - 0.2 / 3), abs=0.1
    )
    wait_for(lambda: amount_in(tile(page, "Planned saving")) < -5)
    expect(page.locator("#tiles .good")).to_have_count(0)


def test_a_small_base_gives_no_share(open_site, page):
    # Under the rules, the sales of 15.6 an hour all but pay for the fuel.
    site = open_site("""
version: 1
name: trader
step: 1h
horizon: 4h
series: {spot: {start: 2026-01-12T00:00:00Z, values: [0.01, 0.3, 0.01, 0.3, 0.01, 0.3, 0.01, 0.3]}}
nodes: {power: {}, gas: {}}
components:
  grid: {type: grid, node: power, buy_price: {series: spot, offset: 0.01}, sell_price: spot}
  sun: {type: source, node: power, available: 100}
  gas_supply: {type: grid, node: gas, buy_price: 0.156}
  kiln: {type: load, node: gas, demand: 100}
  battery: {type: storage, node: power, capacity: 50, max_charge: 50, max_discharge: 50}
""")
    site.step(3)
    page.goto(site.url)
    for label in ("Saved, 2", "Planned saving"):
        assert amount_in(tile(page, label)) > 5
        expect(tile(page, label)).not_to_contain_text("%")


def test_a_months_account_is_one_click_away(open_site, page, tmp_path):
    site = open_site(state_dir=tmp_path / "state")
    site.step(4)
    page.goto(site.url)
    with page.expect_download(timeout=120_000) as download:
        page.get_by_role("button", name="Account of January 2026").click()
    assert download.value.suggested_filename == "account-2026-01.html"
    download.value.save_as(tmp_path / "account.html")
    page.get_by_role("button", name="Account of December 2025").click()
    expect(page.locator("#account-note")).to_contain_text("has no readings in that span")
    page.goto((tmp_path / "account.html").as_uri())
    expect(page.locator("body")).to_contain_text("than under a rule-based operator")
    expect(page.locator("body")).to_contain_text("3 of 3 steps are audited")


def test_the_journal_shows_an_audit_the_outages_and_the_metered_fuel(open_site, tmp_path):
    site = open_site(FLAT, state_dir=tmp_path / "state", faults=[Fault("trip", "heat_pump")])
    drawn = site.step(2).outcome.actions["heater"].flows["power"]
    reading = Reading(START + HOUR + 1, flows={"power": 1.08 * drawn})
    site.daemon.events.submit(NewReading("heater", reading))
    site.step(2)
    wait_for(lambda: len(site.http.get("/api/history").json()["time"]) == 4)
    audit = result_of("audit", tmp_path / "plant.yaml", "--measured", tmp_path / "state")
    assert audit["saving"]["amount"] == pytest.approx(0, abs=0.01)
    assert audit["by_unit"][1]["optimised"]["given"] == 0
    fits = {fit["component"]: fit["error"] for fit in audit["fits"]}
    assert fits["heater"] == pytest.approx(0.08)


def test_an_ordered_outage_costs_the_twin_as_much_as_the_plant(open_site):
    site = open_site(FLAT.split("  tank:")[0])
    site.step()
    outage = {"available": False, "start": format_time(START + 2 * HOUR), "duration": "2h"}
    site.http.put("/api/overrides/heat_pump", json=outage).raise_for_status()
    site.step(2)
    assert site.daemon.view.cycle.decision.commands["heater"].power == pytest.approx(45)
    site.step(3)
    assert so_far(site, 5)["amount"] == pytest.approx(0, abs=0.05)
