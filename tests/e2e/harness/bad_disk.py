"""A disk that gives I/O errors when it is told to."""

from harness.preload import preloading


class BadDisk:
    """For the daemon that is started with `env`."""

    def __init__(self, folder, name="edge"):
        self.switch = folder / f"disk-{name}"
        self.switch.write_text("-")
        self.env = {**preloading(folder, "bad_disk"), "BAD_DISK": str(self.switch)}

    def fail(self, kind, always=False):
        """Fails "reads" or "writes": one in three, or all."""
        with open(self.switch, "r+") as switch:
            switch.write(kind[0].upper() if always else kind[0])

    def heal(self):
        self.fail("-")
