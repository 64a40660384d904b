"""A disk that gives I/O errors when it is told to."""

import subprocess
from pathlib import Path


class BadDisk:
    """For the daemon that is started with `env`."""

    def __init__(self, folder, name="edge"):
        library = folder / "bad_disk.so"
        if not library.exists():
            subprocess.run(["cc", "-shared", "-fPIC", "-D_GNU_SOURCE", "-U_FORTIFY_SOURCE", "-o",
                            library, Path(__file__).with_suffix(".c")], check=True)
        self.switch = folder / f"disk-{name}"
        self.switch.write_text("-")
        self.env = {"LD_PRELOAD": str(library), "BAD_DISK": str(self.switch),
                    "ASAN_OPTIONS": "verify_asan_link_order=0"}

    def fail(self, kind):
        """Fails "reads" or "writes"."""
        with open(self.switch, "r+") as switch:
            switch.write(kind[0])

    def heal(self):
        self.fail("-")
