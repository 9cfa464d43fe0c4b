"""One writer for a file, among all processes of a machine."""

import contextlib
import os
import sqlite3
from pathlib import Path


class Lock:
    """An exclusive claim on `path`, held on the side file ``NAME.lock`` until `release`.

    It is SQLite's lock, which works on Windows too. It ends with the process that holds it, and
    forked workers do not inherit it, so a killed run blocks nobody.

    Raises
    ------
    BlockingIOError
        If the claim is taken.
    OSError
        If the side file cannot be written.
    """

    def __init__(self, path: Path) -> None:
        self.side = path.resolve().with_name(path.resolve().name + ".lock")
        self.owner = os.getpid()
        while not self._take():
            self.connection.close()

    def _take(self) -> bool:
        """Lock the side file, and tell whether it is still the one under its name."""
        before = self._inode()
        try:
            self.connection = sqlite3.connect(
                self.side, timeout=0, isolation_level=None, check_same_thread=False
            )
        except sqlite3.Error as error:
            raise OSError(f"{self.side}: {error}") from error
        try:
            self.connection.execute("PRAGMA journal_mode = OFF")
            # EXCLUSIVE would also fail on a rival's read lock, so that both could be refused.
            self.connection.execute("BEGIN IMMEDIATE")
        except sqlite3.Error as error:
            self.connection.close()
            kind = BlockingIOError if "locked" in str(error) else OSError
            raise kind(f"{self.side}: {error}") from error
        return before is not None and before == self._inode()

    def _inode(self) -> int | None:
        try:
            return self.side.stat().st_ino
        except FileNotFoundError:
            return None

    def release(self) -> None:
        """Give up the claim, and remove the side file."""
        if self.owner != os.getpid():
            return
        # Windows refuses to remove an open file. Elsewhere it has to go while it is still ours.
        if os.name == "nt":
            self.connection.close()
        with contextlib.suppress(OSError):
            self.side.unlink()
        self.connection.close()
