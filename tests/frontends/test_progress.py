import io
import re
import sys

import madssearch


def sometimes_fails(x):
    return None if x[0] == 3 else (x[0] ** 2, [1 - x[0]])


def test_a_log_gets_plain_lines_and_the_first_failure(capsys):
    result = madssearch.minimize(sometimes_fails, [3.0], max_evals=20, search="none", progress=True)
    out, err = capsys.readouterr()
    assert out == "" and "\r" not in err
    assert err.startswith("First failure: the evaluation at x = ( 3 ) failed")
    assert err.splitlines()[-1].startswith(f"20/20 evals, best f {result.fun:.7g}, violation 0, 1 failed")


def test_a_terminal_gets_a_bar(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", Terminal())
    madssearch.minimize(sometimes_fails, [3.0], max_evals=20, search="none", progress=True)
    last = sys.stderr.getvalue().split("\r")[-1]
    assert re.match(r"100%\|.*\| 20/20 evals, best f [\d.]+, violation 0, 1 failed, 0:00:00 left", last)


def test_a_closed_pipe_does_not_end_the_run(monkeypatch):
    class Closed(io.StringIO):
        def write(self, text):
            raise BrokenPipeError

    monkeypatch.setattr(sys, "stderr", Closed())
    assert madssearch.minimize(sometimes_fails, [3.0], max_evals=5, search="none", progress=True).nfev == 5
