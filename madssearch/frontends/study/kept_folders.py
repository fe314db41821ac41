"""The folders of evaluations that stay for a look."""

import contextlib
import itertools
import json
import os
import shutil
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from madssearch.evaluation.programs.command import Ending
from madssearch.problem.fingerprint import fingerprint

KINDS = ("failed", "best", "all", "none")
_DESIGN = "design.json"


@dataclass(frozen=True)
class KeptFolders:
    """A worker cannot know which run is best, so it offers each, and the run itself chooses."""

    home: Path
    kind: str
    _offers: str = field(default_factory=lambda: f".offered-{uuid.uuid4().hex[:8]}")

    def offer(self, folder: Path, design: Mapping[str, Any], ending: Ending, *, failed: bool) -> Path | None:
        """The place of a folder that stays for certain."""
        if self.kind not in ("all", "failed" if failed else "best"):
            return None
        for name, data in (
            ("stdout.txt", ending.stdout),
            ("stderr.txt", ending.stderr),
            (_DESIGN, _text(design)),
        ):
            # The program's own file of that name comes first.
            (folder / (f"madssearch-{name}" if (folder / name).exists() else name)).write_bytes(data)
        if self.kind == "best":
            (self.home / self._offers).mkdir(parents=True, exist_ok=True)
            shutil.move(folder, self._offered(design))
            return None
        place = self._claim("failed" if failed else "run")
        for child in folder.iterdir():
            shutil.move(child, place)
        return place

    def choose(self, design: Mapping[str, Any], *, is_best: bool) -> None:
        if self.kind == "best" and (offered := self._offered(design)).exists():
            shutil.rmtree(self.home / "best" if is_best else offered, ignore_errors=True)
            if is_best:
                offered.rename(self.home / "best")

    def close(self, best: Mapping[str, Any] | None) -> bool:
        """Whether the folder `best`, if there is one, is that of this design."""
        if self.kind != "best":
            return True
        shutil.rmtree(self.home / self._offers, ignore_errors=True)
        with contextlib.suppress(OSError):
            self.home.rmdir()
        held = [path.read_bytes() for path in (self.home / "best").glob(f"*{_DESIGN}")]
        return best is None or not held or _text(best) in held

    def _offered(self, design: Mapping[str, Any]) -> Path:
        return self.home / self._offers / fingerprint(_text(design))

    def _claim(self, word: str) -> Path:
        """The next free number. Making the folder claims it, among workers too."""
        self.home.mkdir(parents=True, exist_ok=True)
        taken = [name.rpartition("-")[2] for name in os.listdir(self.home) if name.startswith(f"{word}-")]
        for number in itertools.count(1 + max((int(end) for end in taken if end.isdecimal()), default=0)):
            with contextlib.suppress(FileExistsError):
                (place := self.home / f"{word}-{number:04}").mkdir()
                break
        return place


def _text(design: Mapping[str, Any]) -> bytes:
    return f"{json.dumps(design, indent=2, default=str)}\n".encode()
