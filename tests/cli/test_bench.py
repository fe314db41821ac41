import subprocess
import sys

from madssearch.cli.main import main


def test_the_list_names_solvers_and_problems(capsys):
    assert main(["bench", "--list"]) == 0
    assert {"auto", "nomad-quad", "welded-beam", "hs117"} <= set(capsys.readouterr().out.split())


def test_a_system_without_fork_and_resource_is_told_what_it_needs(tmp_path):
    code = """
import os, sys
from madssearch.cli.main import main
import psutil
del os.fork
sys.modules["resource"] = None
sys.exit(main(["bench", "--solvers", "none", "--problems", "welded-beam"]))
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2 and "Linux, macOS or WSL" in done.stderr
