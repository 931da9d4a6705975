"""What is refused before any of an FMU's code runs."""

import sys
import zipfile

import pytest

from hubdispatch.cli.main import main
from hubdispatch.errors import InputError
from tests.adapters.fmu.bench import BATTERY, HEATER, WORKSHOP, true_plant, written
from tests.fmus import MODELS

HEATER_XML, BATTERY_XML = ((MODELS / f"{name}.xml").read_text() for name in ("heater", "battery"))
HOUSE = "telemetry/house/power: {variable: served"


def problems(path, fmu, mismatch=None):
    with pytest.raises(InputError) as caught, true_plant(path, fmu, mismatch).opened():
        pass
    return [problem.removeprefix(f"{path}:") for problem in caught.value.problems]


def line_of(path, text):
    return next(n for n, line in enumerate(path.read_text().splitlines(), 1) if text in line)


def zipped(folder, files):
    pytest.importorskip("fmpy")
    with zipfile.ZipFile(path := folder / "model.fmu", "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return path


def test_all_faults_of_a_mapping_are_told_at_once_each_with_its_line(tmp_path, workshop_fmu):
    path = written(
        tmp_path,
        WORKSHOP,
        ("variable: lack, scale: 0.001", "variable: lack"),
        ("variable: demand,", "variable: demnad,"),
        ("variable: Q_set,", "variable: Q,"),
        (
            "power: {variable: Q, scale: 0.001}\n    telemetry/b",
            "power: {variable: running}\n    telemetry/b",
        ),
        ("variable: status, bit: 1", "variable: gas, bit: 1"),
        ("T, offset: -273.15", "T"),
        parameters="efficency: 0.7, Q: 1, ramp: fast",
    )
    expected = [
        ("parameters", "the FMU has no variable 'efficency'; did you mean 'efficiency'?"),
        ("parameters", "'Q' takes no start value, as it is an output"),
        ("parameters", "'ramp' is of the type Real; write a number"),
        ("unserved", "'lack' is in W, but this signal is in kW; write `scale: 0.001`"),
        ("forecast/", "the FMU has no variable 'demnad'; did you mean 'demand'?"),
        ("setpoint/boiler/power", "'Q' is an output, and only an input can be written"),
        ("telemetry/boiler/power", "is of the type Boolean, but this signal needs a number"),
        ("telemetry/boiler/running", "needs a whole number, for its `bit`"),
        (
            "tank/level",
            "temperatures[0]: 'T' is in K, but this signal is in °C; write `offset: -273.15`",
        ),
    ]
    for problem, (key, text) in zip(problems(path, workshop_fmu), expected, strict=True):
        assert problem.startswith(f"{line_of(path, key)}: fmu.")
        assert text in problem


@pytest.mark.parametrize(("scale", "notices"), [("-1", 1), ("-0.002", 0), ("1", 0)])
def test_a_scale_that_was_given_is_at_most_doubted(tmp_path, workshop_fmu, scale, notices):
    path = written(tmp_path, WORKSHOP, ("gas, scale: -0.001", f"gas, scale: {scale}"))
    found = true_plant(path, workshop_fmu).checked_fmu.notices
    assert [notice.endswith("write `scale: -0.001`") for notice in found] == [True] * notices


@pytest.mark.parametrize(
    ("change", "key", "text"),
    [
        (("step: 60s", "step: 7s"), "step: 7s", "does not divide the plant's step of 15min"),
        (("step: 60s", "step: 0s"), "step: 0s", "it has to last"),
        (("step: 60s", "stepp: 60s"), "stepp", "did you mean"),
        (("step: 60s", "interface: both"), "interface", "model_exchange"),
        (("{heat: {var", "{hot: {var"), "unserved", "unknown node"),
        (
            ("tank/level: {temp", "tank/power: {variable: x} #"),
            "tank/power",
            "map telemetry/tank/level",
        ),
        ("telemetry/boiler/power", "setpoint/boiler/power", "map telemetry/boiler/power"),
        (('"on"', "Q_set"), "boiler/running", "setpoint/boiler/power is written to 'Q_set' too"),
        (('"on"', "x, on_expiry: 0"), "boiler/running", "remove `on_expiry`"),
        (('variable: "on"', "topic: a/b"), "boiler/running", "needs a `variable`"),
        (
            (
                "  tank:",
                "  rod: {type: converter, inputs: {gas: [0, 1]}, outputs: {heat: [0, 1]}}\n  tank:",
            ),
            "tank/level",
            "gets nothing from rod",
        ),
    ],
)
def test_check_finds_faults_without_an_fmu(tmp_path, capsys, monkeypatch, change, key, text):
    monkeypatch.setitem(sys.modules, "fmpy", None)
    path = written(tmp_path, WORKSHOP, change)
    assert main(["check", str(path)]) == 2
    (problem,) = capsys.readouterr().err.splitlines()
    assert problem.startswith(f"{path}:{line_of(path, key)}: ")
    assert text in problem


def test_check_notes_a_machine_that_gets_no_setpoint(tmp_path, capsys):
    path = written(tmp_path, WORKSHOP, "setpoint/boiler/power", "setpoint/boiler/running")
    assert main(["check", str(path)]) == 0
    assert "boiler gets no setpoint" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("files", "text"),
    [
        ({"readme": ""}, "has no modelDescription.xml"),
        ({"modelDescription.xml": "<a"}, "cannot be read"),
        ({"modelDescription.xml": HEATER_XML, "../up": ""}, "would unpack '../up' outside"),
        (
            {"modelDescription.xml": HEATER_XML.replace('r="heater"', 'r="../x"')},
            "no model identifier",
        ),
        (
            {"modelDescription.xml": BATTERY_XML.replace("CoSimulation", "ModelExchange")},
            "FMI 3 without",
        ),
        (
            {
                "modelDescription.xml": '<fmiModelDescription fmiVersion="1.0" '
                'numberOfContinuousStates="0"><ModelVariables/></fmiModelDescription>'
            },
            "is of FMI 1; export it for FMI 2 or 3",
        ),
        (
            {
                "modelDescription.xml": HEATER_XML,
                "binaries/win32/heater.dll": "",
                "sources/a.c": "",
            },
            "has binaries for win32, but this computer needs",
        ),
    ],
)
def test_an_unfit_fmu_is_told_at_the_sections_line(tmp_path, files, text):
    path, fmu = written(tmp_path, HEATER), zipped(tmp_path, files)
    (problem,) = problems(path, fmu)
    assert problem.startswith(f"{line_of(path, 'fmu:')}: fmu: {fmu} ")
    assert text in problem


def test_other_files_and_a_missing_section_or_library_are_refused(tmp_path, monkeypatch):
    pytest.importorskip("fmpy")
    path = written(tmp_path, HEATER)
    assert "is not a zip file" in problems(path, path)[0]
    assert "does not exist" in problems(path, tmp_path / "none.fmu")[0]
    monkeypatch.setitem(sys.modules, "fmpy", None)
    assert "pip install '.[fmu]'" in problems(path, path)[0]
    path.write_text(HEATER.partition("fmu:")[0])
    assert "--fmu needs a section `fmu`" in problems(path, path)[0]


def test_the_step_and_the_interface_must_be_the_fmus(tmp_path, battery_fmu):
    def problem(change):
        return problems(written(tmp_path, BATTERY, change), battery_fmu)[0]

    assert "fixed step of 0.5s" in problem(("fmu:", "fmu:\n  step: 0.75s"))
    assert "only through co-simulation" in problem(("fmu:", "fmu:\n  interface: model_exchange"))
    assert 'like "racks[1]"' in problem(("racks[2]", "racks"))


@pytest.mark.parametrize(
    ("mismatch", "changes", "text"),
    [
        ("components: {boiler: {lag: 1min}}", (), "boiler: the FMU plays it, so `lag`"),
        ("components: {house: {bias: 0.1}}", ("forecast/",), "does not reach the FMU"),
        ("sub_step: 90s", (), "no multiple of the FMU's step"),
    ],
)
def test_a_mismatch_that_cannot_reach_the_fmu_is_refused(
    tmp_path, workshop_fmu, mismatch, changes, text
):
    (problem,) = problems(written(tmp_path, WORKSHOP, *changes), workshop_fmu, mismatch)
    assert text in problem


@pytest.mark.parametrize(
    ("changes", "status", "told"),
    [
        ([("variable: Q,", "variable: Q, max: 5,")], 2, "move `max` to the file's `signals`"),
        ([("demand, scale: 0.001", "demand, lookup: [[0, 0], [1, 9], [2, 0]]")], 2, "only rise"),
        (["forecast/demand"], 0, "balances the node of house, but no series tells the FMU"),
        (
            [
                "unserved:",
                ("forecast/demand: {variable: demand, scale: ", f"{HOUSE}, scale: -"),
            ],
            0,
            "less than its `demand` counts as lacking",
        ),
    ],
)
def test_check_tells_what_would_silently_go_unused(tmp_path, capsys, changes, status, told):
    assert main(["check", str(written(tmp_path, WORKSHOP, *changes))]) == status
    assert told in "".join(capsys.readouterr())
