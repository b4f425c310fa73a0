"""The ``gmeasures`` command. Nothing heavy is imported until the arguments have been read."""

import glob
import os
import sys
from collections.abc import Sequence

from .arguments import build_parser
from .status import Status, complain


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = build_parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        if arguments.command == "invert":
            from .invert import invert

            arguments.files = [path for name in arguments.files for path in _matches(name)]
            return invert(arguments)

        from .. import examples

        summary = examples.run(arguments.name, arguments.out, overwrite=arguments.overwrite)
        return Status.CONVERGED if summary.get("converged", True) else Status.NOT_CONVERGED
    except KeyboardInterrupt:
        print("gmeasures: interrupted", file=sys.stderr)
        return Status.INTERRUPTED
    except Exception as error:
        return complain(error)


def _matches(name: str) -> list[str]:
    """The files that a pattern such as ``*.tem`` names: the shells of Windows leave that to us."""
    return [name] if os.path.exists(name) else sorted(glob.glob(name)) or [name]
