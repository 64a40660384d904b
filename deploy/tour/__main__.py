"""Starts an origin, a controller and three surrogates on loopback, and shows them at work."""

import argparse
import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from urllib.parse import urlsplit

from . import monitoring, origin, show
from .fleet import Fleet
from .outages import Outages
from .web import DemoError, fetch

ROOT = Path(__file__).resolve().parents[2]


def read_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="deploy/demo", description=__doc__)
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--origin", metavar="URL", help="put this web server behind the CDN")
    source.add_argument("--dir", metavar="FOLDER", type=Path, help="serve this folder's files")
    parser.add_argument("--once", action="store_true", help="exit after the tour")
    arguments = parser.parse_args()
    if arguments.dir and not arguments.dir.is_dir():
        parser.error(f"--dir: {arguments.dir} is not a folder")
    if arguments.origin is not None:
        try:
            url = urlsplit(arguments.origin)
            is_valid = url.scheme in ("http", "https") and url.hostname and url.port != 0
        except ValueError:
            is_valid = False
        if not is_valid:
            parser.error("--origin: give a URL such as http://127.0.0.1:8000")
    return arguments


def find_programs() -> Path:
    if os.environ.get("SURROGATE_BIN"):
        return Path(os.environ["SURROGATE_BIN"])
    if subprocess.run([ROOT / "deploy" / "build"]).returncode != 0:
        raise DemoError("the build failed")
    return ROOT / "build" / "bin"


def take_tour(fleet: Fleet, site: origin.Site) -> str:
    """A daemon that is killed ends the tour, but not the demo. Returns a path to try."""
    try:
        return show.tour(fleet, site)
    except DemoError:
        time.sleep(0.5)  # A process loses its connections before it counts as stopped.
        if not fleet.stopped():
            raise
    show.heading(f"The tour ends here, without {' and '.join(fleet.stopped())}")
    return next(iter(site.sizes))


def run(arguments: argparse.Namespace, stack: contextlib.ExitStack) -> None:
    programs = find_programs()
    scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="surrogate-demo-")))
    if arguments.origin:
        site = origin.explore(arguments.origin)
    else:
        folder = arguments.dir or origin.write_sample_site(scratch / "site")
        site = stack.enter_context(origin.serve_folder(folder))
    fleet = stack.enter_context(Fleet(programs, scratch))
    fleet.start(site)
    if arguments.once:
        show.tour(fleet, site)
        return
    outages = Outages(fleet)
    show.invite(fleet, take_tour(fleet, site), monitoring.write_prometheus_settings(fleet))
    for surrogate, path in monitoring.visits(fleet, site):
        outages.attend()
        if not arguments.origin and not arguments.dir:  # Only the sample site gets visitors.
            with contextlib.suppress(DemoError):  # The user may have changed the fleet.
                fetch(surrogate, path)
        time.sleep(0.1)


def main() -> int:
    arguments = read_arguments()
    stops = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
    for stop in stops:
        signal.signal(stop, signal.default_int_handler)
    with contextlib.ExitStack() as stack:
        try:
            run(arguments, stack)
        except KeyboardInterrupt:
            return 1 if arguments.once else 0
        except DemoError as error:
            print(f"demo: {error}", file=sys.stderr)
            return 1
        finally:
            for stop in stops:  # so that a second Ctrl-C cannot cut the cleaning short
                signal.signal(stop, signal.SIG_IGN)
    return 0


sys.exit(main())
