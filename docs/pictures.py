"""Draw the picture that opens each guide, from the guide's own code: python docs/pictures.py

A guide's cells are run up to the one with the tag ``picture``. Name some guides to draw only those.
"""

import contextlib
import re
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

import gmeasures as gm
from gmeasures.examples import VALLEY

CELL = re.compile(r"^```{code-cell}\n((?::.*\n)*)((?s:.*?))^```", re.MULTILINE)
#: The guides whose picture is a file that their code writes.
WRITTEN = {"monitor": "results/change.png", "line": "results/section.png"}


def draw(guide):
    if guide.stem == "field_file":  # its picture is the command's own
        gm.invert_file(VALLEY, "results", boundary=100, verbose=False)
        shutil.copy("results/result.png", guide.with_suffix(".png"))
    cells, names = CELL.findall(guide.read_text(encoding="utf-8")), {"__name__": "__main__"}
    for last in (k for k, (options, _) in enumerate(cells) if "[picture" in options):
        exec("\n".join(code for _, code in cells[: last + 1]), names)
        if guide.stem in WRITTEN:
            shutil.copy(WRITTEN[guide.stem], guide.with_suffix(".png"))
        else:
            plt.savefig(guide.with_suffix(".png"), dpi=100)
        plt.close("all")


for guide in sorted(Path(__file__).resolve().with_name("guides").glob("*.md")):
    if guide.stem in sys.argv[1:] or not sys.argv[1:]:
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            draw(guide)
