"""An OPC UA link against a server with other types, other clocks, bad quality and faults."""

import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from select import select
from socket import MSG_PEEK

import pytest

from hubdispatch.adapters.field.opcua.protocol import OPCUA
from hubdispatch.adapters.field.wiring import Wiring
from hubdispatch.bootstrap.plant_check import checked_plant_file
from tests.proxy import Proxy
from tests.waiting import wait_for

ua = pytest.importorskip("asyncua.ua")

# The server's own flaw: it fails to report a deleted node.
pytestmark = pytest.mark.filterwarnings("ignore:coroutine .*datachange_callback")

LEVEL, POWER = "telemetry/tank/level", "setpoint/boiler/power"


@pytest.fixture
def wire(plc, open_side):
    """Takes each signal's node, with any further keys after a comma."""

    def wire(signals, keys="", port=None, **timing):
        url = f"opc.tcp://127.0.0.1:{port or plc.port}"
        lines = [f"opcua:\n  plc: {{url: '{url}', security: none, {keys}}}\nsignals:"]
        for name, node in signals.items():
            prefix = "" if "=" in node else "ns=2;s="
            lines.append(f"  {name}: {{device: plc, node: {prefix}{node}}}")
        return open_side("\n".join(lines) + "\n", **timing)

    return wire


def let_pass(daemon, name=LEVEL):
    seen = len(daemon.samples(name))
    wait_for(lambda: len(daemon.samples(name)) > seen + 2)


@pytest.mark.parametrize(
    ("kind", "start", "field", "keys", "value", "held"),
    [
        ("Float", 0.0, "power", "", 0.1, pytest.approx(0.1)),
        ("Double", 1.0, "power", "", 0, 0.0),
        ("Int16", 0, "power", ", scale: -0.1", 12.34, -123),
        ("Byte", 0, "power", "", 255, 255),
        ("Boolean", True, "running", "", False, False),
        ("String", "", "running", ", words: [STOP, RUN]", True, "RUN"),
        ("UInt16", 0, "running", ", words: [STOP, RUN]", True, 1),
        ("String", "", "mode", "", "cool", "cool"),
        ("Int32", 0, "mode", ", words: [heat, cool]", "cool", 1),
    ],
)
def test_a_setpoint_is_written_once_in_its_nodes_type(
    plc, wire, kind, start, field, keys, value, held
):
    plc.add("set", start, kind)
    plc.add("level")
    daemon = wire({f"setpoint/boiler/{field}": f"set{keys}", LEVEL: "level"})
    daemon.confirm(boiler={"power": 1} | {field: value})
    let_pass(daemon)
    assert (plc.written("set"), plc.value("set"), daemon.alarms()) == ([held], held, [])


@pytest.mark.parametrize(("kind", "power"), [("Byte", 256), ("UInt32", -1), ("Int16", 32768)])
def test_a_value_that_does_not_fit_is_not_wrapped_and_starts_nothing(plc, wire, kind, power):
    plc.add("run", False, "Boolean")
    plc.add("set", 0, kind)
    with Proxy(plc.port) as network:
        network.stall()  # so that the types are known only after the command
        daemon = wire({"setpoint/boiler/running": "run", POWER: "set"}, port=network.port)
        daemon.send(boiler={"power": power, "running": True})
        network.resume()
        daemon.alarm(f"{power} does not fit the node's {kind}", daemon.place_of(POWER))
        assert (daemon.receipts(), plc.writes) == ({"boiler": "failed"}, [])


def test_a_node_that_changes_its_type_gets_the_setpoint_in_the_new_one(plc, wire):
    plc.add("set", 0.0, "Float")
    daemon = wire({POWER: "set"})
    daemon.confirm(boiler=5.25)
    plc.remove("set")
    plc.add("set", 0, "Int16")
    wait_for(lambda: plc.written("set") == [5.25, 5] and not daemon.alarms())


def test_a_derived_type_is_known_by_its_value(plc, wire):
    plc.add("set", 0, "Int32", datatype=ua.NodeId(ua.ObjectIds.ServerState))  # an enumeration
    wire({"setpoint/boiler/mode": "set, words: [heat, cool]"}).confirm(
        boiler={"power": 1, "mode": "cool"}
    )
    assert plc.written("set") == [1]


@pytest.mark.parametrize(
    ("signal", "node", "named"),
    [
        (POWER, None, "the server has no node ns=2;s=x (BadNodeIdUnknown); check `node`"),
        (LEVEL, None, "the server has no node ns=2;s=x (BadNodeIdUnknown); check `node`"),
        (POWER, {"value": "a", "kind": "String"}, "is of type String; name one that is a number"),
        (LEVEL, {"value": True, "kind": "Boolean"}, "is of type Boolean; name one that is a num"),
        (POWER, {"value": [1.0, 2.0]}, "is of type Double[]"),
        (LEVEL, {"value": [1.0, 2.0]}, "is of type Double[]"),
        (POWER, {"writable": False}, "is not writable; allow that on the server"),
    ],
)
def test_an_unfit_node_is_named_with_its_line_until_it_is_mended(plc, wire, signal, node, named):
    if node:
        plc.add("x", **node)
    plc.add("y")
    daemon = wire({"setpoint/heater/power": "y", signal: "x"})
    daemon.alarm(f"opcua/plc {signal}: ", named, daemon.place_of(signal))  # before any command
    daemon.send(boiler=5, heater=6)
    wait_for(lambda: daemon.receipts()["heater"] == "confirmed")
    assert (daemon.receipts().get("boiler", "failed"), daemon.samples(LEVEL)) == ("failed", [])
    if node:
        plc.remove("x")
    plc.add("x", 3.0)
    wait_for(lambda: (daemon.values(LEVEL) or plc.written("x")) and not daemon.alarms())


@pytest.mark.parametrize(
    ("fault", "receipt", "named"),
    [
        ("BadOutOfRange", "failed", "refuses with BadOutOfRange; check `scale`"),
        ("BadTimeout", "unconfirmed", "refuses with BadTimeout"),
        ("ignore", "failed", "wrote 5.0 but read back 0.0"),
    ],
)
def test_a_refused_write_fails_alone_and_stops_the_heartbeat(plc, wire, fault, receipt, named):
    for name in "set", "other", "level":
        plc.add(name)
    plc.add("beat", False, "Boolean")
    plc.refusals["set"] = fault
    signals = {POWER: "set", "setpoint/heater/power": "other", LEVEL: "level"}
    daemon = wire(signals, "heartbeat: ns=2;s=beat")
    daemon.send(boiler=5, heater=6)
    daemon.expect(boiler=receipt, heater="confirmed")
    daemon.alarm(POWER, named)
    let_pass(daemon)
    assert plc.written("beat") == []
    plc.refusals.clear()
    daemon.expect(boiler="confirmed", heater="confirmed")
    wait_for(lambda: plc.written("beat")[:3] == [True, False, True] and not daemon.alarms())


def test_a_missing_heartbeat_is_named_and_holds_up_no_setpoint(plc, wire):
    plc.add("set")
    daemon = wire({POWER: "set"}, "heartbeat: ns=2;s=beat")
    daemon.confirm(boiler=5)
    daemon.alarm("heartbeat: the server has no node ns=2;s=beat", daemon.place_of("plc:"))
    plc.add("beat", 0, "SByte")
    wait_for(lambda: plc.written("beat")[:2] == [1, 2] and not daemon.alarms())


@pytest.mark.slow
def test_a_setpoint_that_runs_out_is_replaced_by_on_expiry(plc, wire):
    plc.add("set", 0.0, "Float")
    wire({POWER: "set, on_expiry: 0"}).send(lasting=2, boiler=5)
    wait_for(lambda: plc.written("set") == [5, 0])


@pytest.mark.parametrize("status", ["BadSensorFailure", "UncertainLastUsableValue"])
def test_a_value_that_is_not_good_gives_no_sample(plc, wire, status):
    plc.add("level", 20.0)
    plc.add("power")
    daemon = wire({LEVEL: "level", "telemetry/boiler/power": "power"})
    let_pass(daemon)
    plc.set("level", 30.0, status)
    daemon.alarm(LEVEL, f"has the status {status}", daemon.place_of(LEVEL))
    before = daemon.values(LEVEL)
    let_pass(daemon, "telemetry/boiler/power")
    assert daemon.values(LEVEL) == before and set(before) == {20}
    plc.set("level", 30.0)
    wait_for(lambda: 30 in daemon.values(LEVEL) and not daemon.alarms())


def test_a_node_that_vanishes_without_a_notification_is_not_kept_fresh(plc, wire):
    plc.add("level", 20.0)
    plc.add("power")
    daemon = wire({LEVEL: "level", "telemetry/boiler/power": "power"})
    let_pass(daemon)
    plc.remove("level")
    daemon.alarm(LEVEL, "the server has no node")
    heard = len(daemon.samples(LEVEL))
    let_pass(daemon, "telemetry/boiler/power")
    assert len(daemon.samples(LEVEL)) == heard


def test_stamps_are_the_sources_but_never_old_ahead_or_backwards(plc, wire):
    def stamp_of(value, stamp):
        plc.set("level", value, stamp=stamp)
        return wait_for(lambda: [s.time for s in daemon.samples(LEVEL) if s.value == value])[0]

    began, day = time.time(), timedelta(days=1)
    plc.add("level")
    plc.set("level", 1.0, stamp=datetime.now(UTC) - 30 * day)
    daemon = wire({LEVEL: "level"}, poll=600)  # so only changes are heard
    first = wait_for(lambda: daemon.samples(LEVEL))[0].time
    assert first >= began
    assert stamp_of(2.0, datetime.now(UTC) - day) == first
    wait_for(lambda: time.time() > first + 0.1)
    changed = datetime.now(UTC)
    wait_for(lambda: time.time() > changed.timestamp() + 0.3)
    reported = time.time()
    assert changed.timestamp() - 0.001 <= (third := stamp_of(3.0, changed)) < reported
    assert third <= stamp_of(4.0, datetime.now(UTC) + day) <= time.time()


def test_a_silent_server_keeps_no_value_fresh(plc, wire):
    plc.add("level", 20.0)
    with Proxy(plc.port) as network:
        daemon = wire({LEVEL: "level"}, port=network.port, timeout=0.3)
        let_pass(daemon)
        network.stall()
        heard = len(daemon.samples(LEVEL))
        daemon.alarm("opcua/plc at opc.tcp://", "does not answer", daemon.place_of("plc:"))
        assert len(daemon.samples(LEVEL)) <= heard + 1  # one may have been on its way
        network.resume()
        let_pass(daemon)
        wait_for(lambda: not daemon.alarms() and len(plc.sessions) == 1)


def test_a_server_that_does_not_run_is_not_believed(plc, wire):
    plc.add("level")
    plc.call(plc.server.nodes.server_state.write_value(1, ua.VariantType.Int32))
    daemon = wire({LEVEL: "level"})
    daemon.alarm("is in the state Failed")
    assert not daemon.samples(LEVEL)


@pytest.mark.parametrize("reloads", [False, True])
def test_a_write_that_the_network_held_back_cannot_follow_a_newer_one(plc, wire, reloads):
    async def hold_up():
        (connection,) = plc.server.bserver.clients
        connection.transport.pause_reading()
        return connection

    async def let_through():
        with connection.transport.get_extra_info("socket").dup() as socket:
            late = socket.recv(1 << 16)
        assert b"set" in late
        connection.data_received(late)

    plc.add("set")
    daemon = wire({POWER: "set"}, timeout=0.5, poll=600)
    daemon.confirm(boiler=5)
    connection = plc.call(hold_up())
    daemon.send(boiler=6)
    if reloads:
        with connection.transport.get_extra_info("socket").dup() as socket:
            wait_for(
                lambda: select([socket], [], [], 0)[0] and b"set" in socket.recv(9999, MSG_PEEK)
            )
        daemon.link.close()
        daemon = wire({POWER: "set"}, poll=600)
    else:
        daemon.expect(boiler="unconfirmed")
    daemon.confirm(boiler=7)
    plc.call(let_through())
    wait_for(lambda: all(message == (None, None) for message in connection.messages._queue))
    assert (plc.value("set"), plc.written("set")[-1]) == (7, 7) and 6 not in plc.written("set")


def test_after_a_restart_all_is_written_again_in_the_namespace_of_its_uri(plc, wire):
    plc.add("set")
    signals = {POWER: "nsu=urn:maker:plc;s=set, read_back: false", LEVEL: "nsu=urn:other;i=1"}
    daemon = wire(signals)
    daemon.confirm(boiler=5)
    daemon.alarm("no namespace 'urn:other'; it has 'server', 'urn:maker:plc'")
    plc.stop()
    moved = ["ua", "server", "urn:other", "urn:maker:plc"]
    plc.call(plc.server.nodes.namespace_array.write_value(moved))
    plc.remove("set")
    plc.add("set", namespace=3)
    plc.start()
    wait_for(lambda: plc.value("set") == 5)


def test_a_link_that_reads_the_setpoints_writes_nothing(plc, wire):
    plc.add("run", 1, "Int16")
    plc.add("beat", 0, "Int16")
    daemon = wire({"setpoint/boiler/running": "run, words: [A, B]"}, "heartbeat: ns=2;s=beat")
    daemon.link.close()
    file, heard = checked_plant_file(daemon.path), []
    setup = Wiring(file.sections).device_setup("plc", file)
    link = OPCUA.open_link(replace(setup, inputs=setup.outputs, outputs={}), heard.append)
    daemon.send(boiler=5)
    link.send(daemon.setpoints)
    wait_for(lambda: len(heard) > 2)
    link.close()
    assert ({sample.value for sample in heard}, plc.writes) == ({True}, [])
    wait_for(lambda: not plc.sessions)
