import os
import subprocess
import sys

import pytest

from madssearch.core import scratch
from madssearch.core.scratch import remove_abandoned, scratch_folder

OWNER = """import runpy, sys
with runpy.run_path(sys.argv[1])["scratch_folder"](sys.argv[2]) as folder:
    (folder / "mesh").touch()
    print(folder, flush=True)
    input()"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no locks on folders")
def test_only_the_folder_of_a_dead_owner_is_removed(tmp_path):
    words = [sys.executable, "-S", "-c", OWNER, scratch.__file__, tmp_path]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as owner:
        theirs = owner.stdout.readline().strip()
        remove_abandoned(tmp_path)
        assert os.listdir(theirs) == ["mesh"]
        owner.kill()
    others = {tmp_path / name for name in (f"{theirs}-kept", "madssearch-notes", "madssearch-abc-0123abcd")}
    for other in others:
        other.mkdir()
    with scratch_folder(tmp_path, hidden=True) as ours:
        remove_abandoned(tmp_path)
        assert set(tmp_path.iterdir()) == {*others, ours}
    assert not ours.exists()
