"""The ``gmeasures`` command. Nothing heavy is imported until the arguments have been read."""

import atexit
import gc
import glob
import os
import sys
from collections.abc import Sequence

from .arguments import build_parser
from .status import Status, complain

#: Objects made between two collections of garbage. At Python's own pace, searching the libraries
#: that are being imported takes longer than inverting a sounding.
_SELDOM = 50_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = build_parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    atexit.register(gc.freeze)  # or Python would search all its objects for garbage as it ends
    usual = gc.get_threshold()
    gc.set_threshold(_SELDOM, *usual[1:])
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
    finally:
        gc.set_threshold(*usual)


def _matches(name: str) -> list[str]:
    """The files that a pattern such as ``*.tem`` names: the shells of Windows leave that to us."""
    return [name] if os.path.exists(name) else sorted(glob.glob(name)) or [name]
