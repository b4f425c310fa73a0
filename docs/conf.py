"""Sphinx settings. Pages with code cells, and the tutorials, are executed."""

import os
import re
import shutil
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import gmeasures

project = "gmeasures"
author = "The gmeasures developers"
copyright = author
release = gmeasures.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
exclude_patterns = ["_build"]
html_theme = "furo"
# Small enough for 100 columns of code to show without scrolling.
html_theme_options = {"light_css_variables": {"code-font-size": "72%"}}
html_static_path, html_css_files = ["_static"], ["style.css"]
html_title = f"gmeasures {release}"
html_math_renderer = "mathml"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_execution_in_temp = True
nb_merge_streams = True
os.environ.pop("MPLBACKEND", None)  # with another backend than Jupyter's, cells show no figures
suppress_warnings = ["myst-nb.lexer"]  # a page that is not executed has no known language

autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False  # it would repeat the text of parameters that share one

# Sphinx reads only what lies under this folder.
here = Path(__file__).parent
shutil.copytree(here.parent / "tutorials", here / "tutorials", dirs_exist_ok=True)


def relink(app, name, source):
    """Links between pages and tutorials are written for the checkout. Make them fit the copy."""
    source[0] = re.sub(r"\]\(\.\./((?:\.\./)?tutorials/)", r"](\1", source[0])
    source[0] = source[0].replace("](../docs/", "](../")


def write_math(translator, node):
    """Browsers draw MathML themselves, so the site needs no script from the network."""
    translator.body.append(tex2mathml(node.astext(), isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def setup(app):
    app.connect("source-read", relink)
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
