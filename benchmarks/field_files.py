"""Invert every public field file without tuning, and print the table of docs/field_data.md.

python benchmarks/field_files.py [--data FOLDER] [--out FOLDER] [PART_OF_A_NAME ...]
"""

import argparse
import os
import tempfile
from pathlib import Path

from gmeasures.field.run import invert_file

PATTERNS = ("unified/*", "res2dinv/*", "ubc/*POT.OBS", "instruments/*", "tem/*.tem", "tem/*.usf")
# What goes with another file, and an export of 16 readings that is too sparse for a section.
LEFT_OUT = (
    "bedrock.txt", "struct.txt", "hbr_tbd2_frost_table.xlsx", "syscal_reciprocal.txt",
    "reda_prosys_export.Dat",
)  # fmt: skip
#: What a file needs besides itself; a name is that of a file beside it. OhmPi's has no positions.
OPTIONS = {
    "46800POT.OBS": {"ip": "46800IP.OBS"},
    "syscal_normal.txt": {"reciprocal": "syscal_reciprocal.txt"},
    "ohmpi.csv": {"spacing": 1.0},
}
HEADER = (
    "file", "readings used", "errors", "outliers", "χ²", "χ² of inliers", "reach (m)",
    "iterations", "result",
)  # fmt: skip


def describe(summary: dict, label: str) -> tuple:
    verdict = "fits" if summary["fits"] else "does not fit"
    return (
        label,
        f"{summary['n_used']} of {summary['n_data']}",
        "stated" if summary["errors_stated"] else "assumed",
        summary["n_outliers"],
        f"{summary['chi2']:.2f}",
        f"{summary['chi2_inliers']:.2f}",
        f"{summary['depth_of_investigation']:.3g}" if "name" in summary else "",
        summary["iterations"],
        verdict if summary["converged"] else f"{verdict}, not converged",
    )


def field_files(folder: Path, names: list[str]) -> list[Path]:
    """The files to invert whose path contains one of the names, or all of them."""
    return [
        path
        for pattern in PATTERNS
        for path in sorted(folder.glob(pattern))
        if path.name not in LEFT_OUT and any(name in str(path) for name in names or [""])
    ]


def print_row(cells: tuple) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main() -> None:
    default = os.environ.get("GMEASURES_FIELD_DATA", Path(__file__).parents[2] / "shared" / "field")
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help="only files whose path contains one of these")
    parser.add_argument("--data", type=Path, default=default, help="the folder of field data")
    parser.add_argument("--out", type=Path, help="keep the results in this folder")
    arguments = parser.parse_args()
    paths = field_files(arguments.data, arguments.names)
    if not paths:
        parser.error(f"no field files in {arguments.data}; set GMEASURES_FIELD_DATA or --data")

    print_row(HEADER)
    print_row(("---",) * len(HEADER))
    with tempfile.TemporaryDirectory() as scratch:
        for path in paths:
            folder = Path(arguments.out or scratch) / path.stem
            options = {
                key: path.with_name(value) if isinstance(value, str) else value
                for key, value in OPTIONS.get(path.name, {}).items()
            }
            options = options | {"overwrite": True, "verbose": False, "appraise": False}
            summaries = invert_file(path, folder, **options)
            for summary in summaries:
                name = path.name if len(summaries) == 1 else summary["name"]
                print_row(describe(summary, f"`{name}`"))
                if "chargeability" in summary:
                    print_row(describe(summary["chargeability"], "its chargeability"))


if __name__ == "__main__":
    main()
