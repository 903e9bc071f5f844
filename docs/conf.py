"""Sphinx's settings. Build with ``sphinx-build docs build/site``."""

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
html_extra_path = ["extra"]
html_show_copyright = False
html_show_sourcelink = False
_WITHOUT_SIDEBAR = ("index", "tutorial", "warnings", "method", "evidence", "reference")
html_sidebars = {page: [] for page in _WITHOUT_SIDEBAR}
