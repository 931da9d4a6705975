"""Small FMUs, built from the sources in `fmu_models` once for each run of the tests."""

import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

MODELS = Path(__file__).with_name("fmu_models")
WORKSHOP_PLANT = MODELS / "workshop.yaml"


@pytest.fixture(scope="session")
def workshop_fmu(tmp_path_factory):
    """FMI 2 co-simulation, by PythonFMU. `WORKSHOP_PLANT` maps it."""
    pytest.importorskip("fmpy")
    pytest.importorskip("pythonfmu")
    folder = tmp_path_factory.mktemp("fmu")
    build = ["-m", "pythonfmu", "build", "-f", MODELS / "workshop.py", "-d", folder]
    subprocess.run([sys.executable, "-B", *build], check=True)
    return folder / "Workshop.fmu"


@pytest.fixture(scope="session")
def heater_fmu(tmp_path_factory):
    """FMI 2 Model Exchange."""
    return _compiled("heater", "platform", tmp_path_factory.mktemp("fmu"))


@pytest.fixture(scope="session")
def battery_fmu(tmp_path_factory):
    """FMI 3 co-simulation."""
    return _compiled("battery", "platform_tuple", tmp_path_factory.mktemp("fmu"))


def _compiled(name, platform, folder):
    fmpy = pytest.importorskip("fmpy")
    from fmpy.fmi2 import FMU2Model
    from fmpy.fmi3 import FMU3Slave

    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    library = folder / (name + fmpy.sharedLibraryExtension)
    headers = Path(fmpy.__file__).with_name("c-code")
    # FMPy wants every function of the standard. Those that a model leaves out give an error.
    functions = {f for kind in (FMU2Model, FMU3Slave) for f in dir(kind) if re.match(r"fmi\d", f)}
    rest = folder / "rest.c"
    rest.write_text(
        "".join(f"__attribute__((weak)) int {f}() {{ return 3; }}\n" for f in functions)
    )
    command = ["cc", "-shared", "-fPIC", "-I", headers, "-o", library, MODELS / f"{name}.c", rest]
    subprocess.run(command, check=True)
    with zipfile.ZipFile(path := folder / f"{name}.fmu", "w") as archive:
        archive.write(MODELS / f"{name}.xml", "modelDescription.xml")
        archive.write(library, f"binaries/{getattr(fmpy, platform)}/{library.name}")
    return path
