"""The model against pandapipes, DESTEST, closed forms and its own balance."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from hubdispatch.adapters.plant_file.networks.tables import read_network
from hubdispatch.models.series import Series
from hubdispatch.simulator.network.district import District
from hubdispatch.simulator.network.heat import Conditions, simulate, stored_heat
from hubdispatch.simulator.network.hydraulics import pipe_flows, pressure_drops
from hubdispatch.simulator.network.pipework import Pipework
from hubdispatch.simulator.network.shifting import shifted
from hubdispatch.simulator.network.transport import parcels_of
from hubdispatch.simulator.network.water import DENSITY, HEAT_CAPACITY, density, viscosity
from tests.support import shared

STEADY = Path(__file__).parent / "steady"


def pipework(ends, length=100.0, diameter=0.1, loss=0.3, wall=0.0):
    sizes = (length, diameter, 1e-4, loss, wall)
    return Pipework(np.array(ends).T, *(size * np.ones(len(ends)) for size in sizes))


def conditions(demand, step=300, supply=80.0, spread=30.0, ground=10.0):
    demand = np.asarray(demand, float)
    return Conditions(
        step, demand, *(t * np.ones(demand.shape[1]) for t in (supply, spread, ground))
    )


def random_network(random, loops, steps=96):
    ends = [(random.integers(node), node)[:: random.choice([1, -1])] for node in range(1, 14)]
    ends += [random.choice(14, 2, replace=False) for _ in range(loops)]
    sizes = (random.uniform(*span, len(ends)) for span in [(1, 400), (0.02, 0.2), (0, 2), (0, 5e3)])
    demand = random.uniform(0, 2e5, (14, steps)) * (random.random((14, steps)) < 0.4)
    demand[:, 30:45] = demand[0] = 0
    return pipework(ends, *sizes), demand


@pytest.mark.parametrize("shape", ["tree", "loop"])
def test_steady_state_agrees_with_pandapipes(shape):
    reference = json.loads((STEADY / "reference.json").read_text())
    tables = read_network(STEADY / "nodes.csv", STEADY / f"{shape}.csv")
    demand = np.zeros((tables.pipework.nodes, 60))
    for building in tables.buildings:
        demand[building.node] = 1000 * building.scale
    given = conditions(demand, **reference["conditions"])
    run = simulate(tables.pipework, given)
    for name, side, water in [("supply", run.supply, 85.0), ("return", run.back, 55.0)]:
        theirs = reference[shape][name]
        assert side.flows[:, -1] == pytest.approx(theirs["flows_kg_per_s"], rel=0.01)
        assert side.temperatures[:, -1] == pytest.approx(theirs["temperatures_c"], abs=0.1)
        drops = pressure_drops(tables.pipework, side.flows[:, -1:], np.array([water]))
        assert drops[:, 0] / 1e5 == pytest.approx(theirs["drops_bar"], rel=0.02)


def test_destest_week_agrees_with_the_modelica_libraries(tmp_path):
    """The exercise's own model has the ground at 12 °C, and no pipe walls."""
    folder = shared("data/destest-network")
    nodes, pipes = (
        list(csv.reader((folder / name).read_text().splitlines()))[1:]
        for name in ("Node_data.csv", "Pipe_data.csv")
    )
    kinds = {
        n: "plant" if n == "i" else "building" if len(n) > 1 else "junction" for n, *_ in nodes
    }
    (tmp_path / "nodes.csv").write_text(
        "node,kind\n" + "".join(f"{name},{kind}\n" for name, kind in kinds.items())
    )
    (tmp_path / "pipes.csv").write_text(
        "from,to,length_m,diameter_mm,insulation_mm,conductivity_w_per_m_k\n"
        + "".join(
            f"{p[0]},{p[1]},{p[2]},{1e3 * float(p[3])},{1e3 * float(p[4])},{p[7]}\n" for p in pipes
        )
    )
    tables = read_network(tmp_path / "nodes.csv", tmp_path / "pipes.csv")
    district = District(tables.pipework, tables.buildings, 50.0, 20.0, 12.0, watts=1.0)
    profile = folder / "heat_profile_1_building_SFH_Network_1.csv"
    house = Series.regular(0, 600, np.loadtxt(profile, delimiter=",", skiprows=1)[:1008, 1])
    drive = district.conditions(dict.fromkeys(district.inputs, house), 0, house.end)
    runs = list(district.runs(drive.conditions.part(drive.known)))
    fed = np.concatenate([run.fed for run in runs]).mean()
    lost = sum(run.lost for run in runs) / house.end
    for name in ["AixLib_Plug_Flow", "Buildings_Library_Dynamic_Pipe", "IBPSA_Library_Plug_Flow"]:
        theirs = np.loadtxt(folder / f"results/{name}_Network_1.csv", delimiter=",", skiprows=1)
        assert fed == pytest.approx(theirs[:, 1].mean(), rel=0.02)
        assert lost == pytest.approx(theirs[:, 2].mean(), rel=0.15)


@pytest.mark.parametrize("pipes", [1, 4])
@pytest.mark.parametrize("wall", [0.0, 9000.0])
def test_a_temperature_step_arrives_sharply_with_the_analytic_delay_and_loss(pipes, wall):
    length, loss, flow, step = 2000.0, 0.8, 4.0, 60
    line = pipework([(n, n + 1) for n in range(pipes)], length / pipes, loss=loss, wall=wall)
    demand = np.zeros((pipes + 1, 300))
    demand[-1] = flow * HEAT_CAPACITY * 30
    supply = np.where(np.arange(300) < 120, 70.0, 90.0)
    arriving = simulate(line, conditions(demand, step, supply)).supply.temperatures[-1, 120:]

    before, after = 10 + np.array([60, 80]) * np.exp(-loss * length / (flow * HEAT_CAPACITY))
    delay = length * (DENSITY * np.pi * 0.05**2 + wall / HEAT_CAPACITY) / flow
    risen = (arriving - before) / (after - before)
    assert (arriving[0], arriving[-1]) == pytest.approx((before, after), abs=1e-9)
    assert step * (1 - risen).sum() == pytest.approx(delay, abs=1e-3)
    assert np.count_nonzero((risen > 1e-9) & (risen < 1 - 1e-9)) <= pipes


def test_standing_water_cools_and_the_plant_makes_up_for_it_when_it_returns():
    line, demand = pipework([(0, 1)], 200.0), np.zeros((2, 144))
    demand[1, 96:] = 2e5
    night = simulate(line, conditions(demand[:, :96]))
    kept = np.exp(-8 * 3600 * 0.3 / (DENSITY * np.pi * 0.05**2 * HEAT_CAPACITY))
    assert night.supply.content == pytest.approx(10 + 70 * kept)
    assert not night.fed.any() and np.isnan(night.supply.temperatures).all()
    morning = simulate(line, conditions(demand)).fed[96:]
    assert morning[0] == pytest.approx(2e5 * (80 - 10 - 40 * kept) / 30, rel=0.01)
    assert morning.max() > 1.4 * morning[-1]


@pytest.mark.parametrize("step", [1, 300, 86400])
@pytest.mark.parametrize("loops", [0, 3])
def test_energy_is_conserved_and_temperatures_stay_in_bounds_at_any_step(loops, step):
    random = np.random.default_rng(step + loops)
    net, demand = random_network(random, loops)
    courses = (random.uniform(*span, 96) for span in [(70, 90), (20, 30), (5, 12)])
    given = conditions(demand, step, *courses)
    start = random.uniform(20, 80, simulate(net, given).content.shape)
    run = simulate(net, given, start)
    gained = stored_heat(net, run.content) - stored_heat(net, start)
    assert step * run.fed.sum() == pytest.approx(step * demand.sum() + run.lost + gained, rel=1e-9)
    assert run.lost > 0
    assert 5 <= np.nanmin(run.supply.temperatures) <= np.nanmax(run.supply.temperatures) <= 90
    turns = (run.supply.flows > 0).any(axis=1) & (run.supply.flows < 0).any(axis=1)
    assert turns.any() == bool(loops)


def test_flows_balance_at_nodes_and_pressures_around_loops():
    net, demand = random_network(np.random.default_rng(5), loops=4)
    drawn, water = demand * np.geomspace(1e-12, 1e-4, 96), np.full(96, 70.0)  # laminar too
    flows = pipe_flows(net, drawn, water)
    arriving = np.zeros_like(drawn)
    np.add.at(arriving, net.ends[1], flows)
    np.add.at(arriving, net.ends[0], -flows)
    assert arriving[1:] == pytest.approx(drawn[1:], abs=1e-11)
    drops = pressure_drops(net, flows, water)
    for pipe, (first, second) in enumerate(net.ends.T):
        alone = pipework([(0, 1)], net.length[pipe], net.diameter[pipe])
        own = pressure_drops(alone, flows[pipe, None], water)[1]
        assert (abs(drops[second] - drops[first] - own) <= 1e-4 * drops.max(axis=0)).all()


def test_laminar_pressure_drop_is_that_of_hagen_and_poiseuille():
    water = np.array([60.0])
    drop = pressure_drops(pipework([(0, 1)]), np.array([[0.01]]), water)[1]
    assert drop == pytest.approx(
        128 * viscosity(water) * 100 * 0.01 / density(water) / np.pi / 1e-4
    )


def test_water_that_turns_back_comes_out_last_in_first_out():
    parcels = parcels_of(np.array([160.0]), np.array([[10.0, 20, 0, -25, -5]]))
    out_of_first_end = {
        (origin, destination): (mass, stay)
        for _, origin, destination, mass, stay in zip(*parcels, strict=True)
        if destination < 5
    }
    assert out_of_first_end == {
        (1, 3): pytest.approx((20, 3.4 - 1.5)),
        (0, 3): pytest.approx((5, 3.9 - 0.75)),
        (0, 4): pytest.approx((5, 4.5 - 0.25)),
    }


@pytest.mark.parametrize("loops", [0, 2])
def test_a_run_goes_on_from_the_content_that_the_last_one_left(loops):
    net, demand = random_network(np.random.default_rng(2), loops)
    given = conditions(demand)
    whole, first = simulate(net, given), simulate(net, given.part(0, 50))
    second = simulate(net, given.part(50), first.content)
    assert first.fed == pytest.approx(whole.fed[:50], rel=1e-6)  # nothing depends on the future
    assert second.fed == pytest.approx(whole.fed[50:], rel=0.03)  # cells blur the content a little
    assert second.fed.sum() == pytest.approx(whole.fed[50:].sum(), rel=1e-3)


@pytest.mark.parametrize("shift", [-21600, -1800, -300, 420, 7200])
def test_a_shift_keeps_the_energy_and_moves_none_further_than_itself(shift):
    demand, edges = np.random.default_rng(0).uniform(0, 9, 864), 300 * np.arange(865)
    moved = shifted(demand, edges, 86400, 172800, shift)
    assert (moved[:288] == demand[:288]).all() and (moved[576:] == demand[576:]).all()
    assert moved.sum() == pytest.approx(demand.sum(), rel=1e-12) and moved.min() >= 0
    before, after = (np.append(0, each.cumsum()) for each in (demand, moved))
    furthest = np.interp(edges - shift, edges, before)
    assert (after >= np.minimum(before, furthest) - 1e-9).all()
    assert (after <= np.maximum(before, furthest) + 1e-9).all()
    assert after[432] == pytest.approx(furthest[432])
