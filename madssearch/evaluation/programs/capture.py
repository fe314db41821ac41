"""Keeping what a program prints, in bounded memory and disk space however much that is."""

import os
import sys
import tempfile
from pathlib import Path
from typing import IO

# Far more than any list of outputs, and little enough to read whatever a program has printed.
MOST_BYTES = 2**24
# Of anything longer, this much of the end is kept too: that is where the cause of a failure stands.
_END_BYTES = 2**12


def log_file(folder: Path) -> IO[bytes]:
    """A file without a name, to which a program appends, so that it can be cut short meanwhile."""
    file = tempfile.TemporaryFile(buffering=0, dir=folder)  # noqa: SIM115 - the caller closes it
    if sys.platform != "win32":
        import fcntl

        fcntl.fcntl(file, fcntl.F_SETFL, os.O_APPEND)
    return file


class Capture:
    """A file that a program writes. One that it is still writing must be a `log_file`."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._end = b""

    @property
    def size(self) -> int:
        """Above `MOST_BYTES` once any has been dropped."""
        return os.fstat(self._file.fileno()).st_size + len(self._end)

    def trim(self) -> None:
        if size := self._note_end():
            grew = os.fstat(self._file.fileno()).st_size != size
            self._file.truncate(MOST_BYTES)
            # The program shares our position in the file. What it wrote meanwhile may be lost, and the end
            # that was kept must then neither pass for the latest nor be joined to what follows.
            if grew or self._file.tell() != size:
                self._end = b"..."
            self._file.seek(0, os.SEEK_END)

    def read(self) -> bytes:
        self._note_end()
        self._file.seek(0)
        start = self._file.read(MOST_BYTES)
        return start + b"\n...\n" + self._end if self._end else start

    def _note_end(self) -> int:
        """The size of a file that is too long, or 0."""
        size = os.fstat(self._file.fileno()).st_size
        if size > MOST_BYTES:
            self._file.seek(max(size - _END_BYTES, MOST_BYTES))
            self._end = (self._end + self._file.read(_END_BYTES))[-_END_BYTES:]
        return size if size > MOST_BYTES else 0
