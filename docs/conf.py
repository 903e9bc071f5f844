"""Sphinx's settings. Build with ``sphinx-build docs build/site``."""

import os
import re
import subprocess
import sys
from pathlib import Path

import dowhy_amw

project = "dowhy-amw"
release = dowhy_amw.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "py:obj"
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False

html_theme = "pydata_sphinx_theme"
html_title = f"{project} {release}"
html_show_copyright = False
html_show_sourcelink = False
html_sidebars = {"**": []}


def write_the_tutorials_report(app, exception):
    """Run the tutorial in the site's folder, where it writes the report that it links to."""
    if exception is None:
        page = Path(app.srcdir, "tutorial.md").read_text("utf-8")
        code = "\n".join(re.findall(r"```python\n(.*?)```", page, re.S))
        environment = os.environ | {"MPLBACKEND": "Agg"}
        command = [sys.executable, "-c", code]
        subprocess.run(
            command, cwd=app.outdir, env=environment, check=True, stdout=subprocess.DEVNULL
        )


def setup(app):
    """Register that with Sphinx."""
    app.connect("build-finished", write_the_tutorials_report)
