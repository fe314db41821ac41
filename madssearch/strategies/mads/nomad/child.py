"""The program of the child process, which runs one NOMAD iteration for each request.

It is run as a script, in the standard library alone, to start fast. Requests and answers are JSON lines.
Arguments: the folder that holds PyNomad, and a scratch folder.
"""

import json
import os
import shutil
import sys
from pathlib import Path
from typing import Any, NoReturn


def main() -> None:
    library, scratch = sys.argv[1:]
    # NOMAD prints on descriptor 1 whatever it is told, so the answers move to a copy of it.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    sys.path.append(library)
    import PyNomad

    def leave() -> NoReturn:
        # The parent is gone, perhaps killed, so nobody else will clean up.
        os.chdir(Path(scratch).anchor)
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)

    def send(message: dict[str, Any]) -> None:
        try:
            print(json.dumps(message), file=answers, flush=True)
        except OSError:
            leave()

    def receive() -> Any:
        line = sys.stdin.readline()
        if not line.endswith("\n"):
            leave()
        # Hours may have passed, and temporary folders get swept.
        os.makedirs(scratch, mode=0o700, exist_ok=True)
        os.chdir(scratch)
        return json.loads(line)

    def blackbox(block: Any) -> list[int]:
        points = [block.get_x(k) for k in range(block.size())]
        send({"points": [[point.get_coord(i) for i in range(point.size())] for point in points]})
        outputs = receive()
        for point, text in zip(points, outputs, strict=True):
            if text:
                point.setBBO(text.encode())
        return [int(bool(text)) for text in outputs]

    while True:
        request = receive()
        # Only this iteration's messages can explain a crash in it.
        os.ftruncate(2, 0)
        os.lseek(2, 0, os.SEEK_SET)
        Path("state.txt").write_text(request["state"])
        Path("cache.txt").write_text(request["cache"])
        PyNomad.optimize(blackbox, request["x0"], [], [], request["lines"])
        send({"state": Path("state.txt").read_text()})


if __name__ == "__main__":
    main()
