import subprocess
import sys


def modules_after(code):
    command = [sys.executable, "-c", f"import sys; {code}; print(*sys.modules)"]
    return set(subprocess.check_output(command, text=True).split())


def test_the_help_loads_no_heavy_library():
    loaded = modules_after("import hubdispatch.cli.main as m; m.build_parser()")
    assert not {"numpy", "pydantic", "pyomo", "rich", "yaml"} & loaded


def test_the_daemon_leaves_the_solver_to_its_own_process():
    assert not {"pyomo", "highspy"} & modules_after("import hubdispatch.bootstrap.daemon")
