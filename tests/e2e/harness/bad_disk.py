"""A disk that gives I/O errors, is slow or hangs when it is told to."""

import os

from harness.preload import preloading


class BadDisk:
    """For the daemon that is started with `env`."""

    def __init__(self, folder, name="edge"):
        self.switch = folder / f"disk-{name}"
        self.switch.write_bytes(b"-".ljust(4096, b"\0"))
        self.env = {**preloading("bad_disk"), "BAD_DISK": str(self.switch)}

    def fail(self, kind, always=False):
        """Fails "reads" or "writes" of any file: one in three, or all."""
        self._set(kind[0].upper() if always else kind[0], "")

    def afflict(self, folder, fault):
        """There "reads", "writes" or "everything" fails, or it is "slow" or "hung"."""
        self._set(fault[0].upper(), folder)

    def heal(self):
        with open(self.switch, "r+b") as switch:
            switch.write(b"-")

    def _set(self, letter, folder):
        with open(self.switch, "r+b") as switch:
            os.pwrite(switch.fileno(), os.fsencode(folder) + b"\0", 1)
            os.pwrite(switch.fileno(), letter.encode(), 0)
