"""The command's arguments and help."""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path

from .. import __version__

_EXAMPLES = """\
examples:
  gmeasures invert line.dat --out results
  gmeasures invert line.dat --out smooth --misfit l2 --smoothness l2 --error 5
  gmeasures invert line.dat --out logged --borehole log.txt --lower 1 --upper 2000
  gmeasures invert line.dat --out bedrock --boundary 50
  gmeasures invert line.dat --out seismic --interface bedrock.txt
  gmeasures invert normal.txt --out results --reciprocal reverse.txt --spacing 2
  gmeasures invert sounding.usf --out results --time-window 20us 2ms
  gmeasures invert soundings/*.tem --out results --jobs 4
  gmeasures invert surveys/*.dat --out change --time-lapse
  gmeasures invert soundings/*.tem --out section --line stations.csv
"""
_STATUS = """
exit status:
  0 converged, 1 not converged, 2 bad input, 3 failed, 130 interrupted
"""
_INVERT = """\
Invert DC resistivity and IP surveys (an instrument's export, unified, Res2DInv, UBC
DCIP2D or a table), DC soundings (a table of AB/2) and TEM soundings (USF, TEM-FAST or
a table). The format is recognised by content. DIR gets summary.json, model.csv,
uncertainty.csv, data.csv, result.png, and the model in VTK and UBC format; several
files or soundings get a folder each.
"""


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command."""
    raw = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(
        prog="gmeasures",
        description="Robust, blocky inversion of geophysical data, with no tuning.",
        epilog=_EXAMPLES + "  gmeasures example stripes --out results\n" + _STATUS,
        formatter_class=raw,
    )
    parser.add_argument("--version", action="version", version=f"gmeasures {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    invert = commands.add_parser(
        "invert",
        help="invert DC or TEM field files",
        usage="%(prog)s FILE [FILE ...] --out DIR [options]",
        description=_INVERT,
        epilog=_EXAMPLES + _STATUS,
        formatter_class=raw,
    )
    invert.add_argument("files", nargs="+", metavar="FILE", help="field files")
    example = commands.add_parser("example", help="run a problem from the papers; needs no data")
    example.add_argument("name", choices=_ExampleNames(), metavar="NAME", help="%(choices)s")
    for command in (invert, example):
        add = command.add_argument
        add("--out", required=True, type=Path, metavar="DIR", help="the folder for the results")
        add("--overwrite", action="store_true", help="replace results that are already there")
    invert.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    _add_settings(invert)

    tied = invert.add_argument_group("data sets inverted together").add_mutually_exclusive_group()
    tied.add_argument(
        "--time-lapse",
        action="store_true",
        help="the files are repeated DC surveys of one line: also write their change",
    )
    tied.add_argument(
        "--line",
        metavar="STATIONS",
        help="the files are soundings along a line: also write their section. STATIONS is a table "
        "of 'name' and 'x', 'x y' or 'latitude longitude', and perhaps 'height'",
    )

    where = invert.add_argument_group("several data sets").add_mutually_exclusive_group()
    where.add_argument("--jobs", type=_count, default=1, metavar="N", help="use N processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="use the Dask scheduler at ADDRESS")
    return parser


def _add_settings(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "inversion",
        "A MEASURE is l2, l1, huber[:c], hampel[:c], ekblom:p[,epsilon], lp:p[,gamma],\n"
        "student-t[:nu] or minimum-support[:epsilon]. By default the misfit is hampel,\n"
        "which is robust, and the data choose the smoothness: sharp, graded or both.",
    ).add_argument
    add("--misfit", metavar="MEASURE", help="the measure of the residuals")
    add("--smoothness", metavar="MEASURE", help="of the model's gradients: l2 is smooth, l1 blocky")
    add(
        "--smallness",
        metavar="MEASURE",
        help="add a pull toward a uniform earth, with this measure",
    )
    add(
        "--target",
        type=_target,
        metavar="RULE",
        help="how closely to fit: by default to the stated errors, or else by cross-validation; "
        "inliers (closer, if the errors are generous), cross-validation, l-curve, expected-misfit, "
        "or a misfit per datum",
    )
    add("--beta", type=_positive, help="hold the weight of the regularization fixed")
    add("--max-iterations", type=_count, metavar="N", help="stop after N iterations")

    add = parser.add_argument_group("data").add_argument
    add("--spacing", type=_positive, metavar="METRES", help="the true spacing of the electrodes")
    add("--electrodes", metavar="FILE", help="their true positions, 'x z' or 'x y z', in order")
    add("--reciprocal", metavar="FILE", help="the reciprocal readings, which give the errors")
    add("--ip", metavar="FILE", help="the chargeabilities, if they are in a file of their own")
    add("--error", type=_percent, metavar="PERCENT", help="a relative error, replacing the file's")
    add("--error-floor", type=_positive, metavar="VALUE", help="an added error, in the file's unit")
    add(
        "--time-window",
        nargs=2,
        type=_seconds,
        metavar=("FIRST", "LAST"),
        help="use only these TEM gate times, in seconds or with a unit: 20us 2ms",
    )

    add = parser.add_argument_group("model").add_argument
    add("--lower", type=_positive, metavar="OHM_M", help="the least resistivity")
    add("--upper", type=_positive, metavar="OHM_M", help="the greatest resistivity")
    add(
        "--borehole",
        metavar="LOG",
        help="a log to honour: 'x z resistivity'; TEM 'depth resistivity'",
    )
    add("--borehole-factor", type=_positive, metavar="F", help="to within this factor (1.5)")
    add(
        "--interface",
        action="append",
        metavar="FILE",
        help="a known boundary: 'x z', or a sounding's depths; may be repeated",
    )
    add("--depth", type=_positive, metavar="METRES", help="the depth of the model")
    add("--cell-size", type=_positive, metavar="METRES", help="cell width, or the top layer")

    add = parser.add_argument_group("uncertainty").add_mutually_exclusive_group().add_argument
    add("--no-appraisal", dest="appraise", action="store_false", help="do not find intervals")
    add(
        "--boundary",
        type=_positive,
        metavar="OHM_M",
        help="write the depth at which the ground first crosses this resistivity, and its interval",
    )


class _ExampleNames:
    """The choices of example, looked up only when they are needed."""

    def __iter__(self) -> Iterator[str]:
        from ..examples import NAMES

        return iter(NAMES)


def _positive(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"expected a positive number, not {text!r}")
    return value


def _count(text: str) -> int:
    if not _positive(text).is_integer():
        raise argparse.ArgumentTypeError(f"expected a whole number, not {text!r}")
    return int(_positive(text))


def _percent(text: str) -> float:
    return _positive(text.removesuffix("%")) / 100


def _seconds(text: str) -> float:
    units = {"us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "": 1.0}
    unit = next(unit for unit in units if text.endswith(unit))
    return 0.0 if text == "0" else _positive(text.removesuffix(unit)) * units[unit]


def _target(text: str) -> str:
    return text if text[:1].isalpha() else f"chi:{_positive(text)}"
