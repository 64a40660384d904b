"""Reads the options, enters namespaces of its own, and there conducts the experiment."""

import sys

from .launch import enter, settle_in
from .options import read_options
from .tools import ExperimentError, tell


def main() -> int:
    options = read_options()
    try:
        if not options.inside:
            return enter(options)
        settle_in()
        from .conduct import conduct  # Mininet is installed by now.

        conduct(options)
    except (ExperimentError, OSError) as error:
        tell(f"experiment: {error}")
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


sys.exit(main())
