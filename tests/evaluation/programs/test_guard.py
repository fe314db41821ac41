import subprocess
import sys


def test_a_killed_caller_takes_its_simulator_with_it(script, folder, is_gone, eventually):
    program = script("sleep 300 & echo $! > draft; mv draft pid; wait")
    code = "import sys, madssearch; madssearch.Executable(sys.argv[1], scratch='tmp')([0])"
    with subprocess.Popen([sys.executable, "-c", code, program], cwd=folder) as caller:
        eventually((folder / "pid").exists)
        caller.kill()
    assert eventually(lambda: is_gone((folder / "pid").read_text()) and not any((folder / "tmp").iterdir()))
