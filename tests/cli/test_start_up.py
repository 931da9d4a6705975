import subprocess
import sys


def test_the_help_loads_no_heavy_library():
    code = "import sys, hubdispatch.cli.main as m; m.build_parser(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "pydantic", "pyomo", "rich", "yaml"} & set(loaded)
