"""Writes reference.json: the steady states of the tree and the loop here, by pandapipes.

pandapipes (Fraunhofer IEE and the University of Kassel, BSD-3-Clause) needs other versions of
pandas and SciPy than hubdispatch pins, so run this in an environment of its own:

    python3 -m venv .venv-peers/pandapipes
    .venv-peers/pandapipes/bin/pip install pandapipes==0.16.0
    .venv-peers/pandapipes/bin/python tests/simulator/network/steady/reference.py
"""

import csv
import json
import math
from pathlib import Path

import pandapipes

HERE = Path(__file__).parent
SUPPLY, SPREAD, GROUND, KELVIN = 85.0, 30.0, 8.0, 273.15


def rows(name):
    lines = (HERE / name).read_text().splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))


def steady_state(pipe_file):
    net, nodes = pandapipes.create_empty_network(fluid="water"), rows("nodes.csv")
    out, back = (
        {row["node"]: pandapipes.create_junction(net, 8, start + KELVIN) for row in nodes}
        for start in (SUPPLY, SUPPLY - SPREAD)
    )
    pandapipes.create_circ_pump_const_pressure(
        net, back["plant"], out["plant"], p_flow_bar=12, plift_bar=8, t_flow_k=SUPPLY + KELVIN
    )
    for row in nodes:
        if row["kind"] == "building":
            ends, watts = (out[row["node"]], back[row["node"]]), 1000 * float(row["scale"])
            pandapipes.create_heat_consumer(net, *ends, qext_w=watts, deltat_k=SPREAD)

    def pipe(row, first, second):
        diameter = float(row["diameter_mm"])
        return pandapipes.create_pipe_from_parameters(
            net,
            first,
            second,
            length_km=float(row["length_m"]) / 1000,
            inner_diameter_mm=diameter,
            k_mm=float(row["roughness_mm"]),
            u_w_per_m2k=float(row["loss_w_per_m_k"]) / (math.pi * diameter / 1000),
            text_k=GROUND + KELVIN,
            sections=20,
        )

    pipes = rows(pipe_file)
    supply_pipes = [pipe(row, out[row["from"]], out[row["to"]]) for row in pipes]
    return_pipes = [pipe(row, back[row["to"]], back[row["from"]]) for row in pipes]
    pandapipes.pipeflow(net, mode="bidirectional", friction_model="colebrook", iter=200)

    def side(junctions, pipes):
        found = net.res_junction.loc[list(junctions.values())]
        return {
            "flows_kg_per_s": net.res_pipe.mdot_from_kg_per_s[pipes].round(6).tolist(),
            "temperatures_c": (found.t_k - KELVIN).round(4).tolist(),
            "drops_bar": (found.p_bar - found.p_bar.iloc[0]).abs().round(6).tolist(),
        }

    return {"supply": side(out, supply_pipes), "return": side(back, return_pipes)}


if __name__ == "__main__":
    document = {
        "origin": f"computed by pandapipes {pandapipes.__version__}, through reference.py",
        "conditions": {"supply": SUPPLY, "spread": SPREAD, "ground": GROUND},
        **{name: steady_state(f"{name}.csv") for name in ("tree", "loop")},
    }
    (HERE / "reference.json").write_text(json.dumps(document, indent=1) + "\n")
