"""Running a user's script, as the examples and the manual's blocks are."""

import contextlib
import io
import runpy
import subprocess
import sys


def output_of(script, folder, *, own_process=False):
    """What it prints. A process of its own costs seconds of imports, so only a few scripts get one."""
    if own_process:
        done = subprocess.run([sys.executable, script], cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
        runpy.run_path(str(script), run_name="__main__")
    return printed.getvalue()
