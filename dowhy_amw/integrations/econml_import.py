"""Imported before EconML, which is optional, to say how to get it."""

from importlib.util import find_spec

if find_spec("econml") is None:
    raise ImportError('This needs EconML. Install it with: pip install "econml>=0.16,<0.18"')
