"""The HTML report.

In: the findings for each outcome. Out: one file. `page` orders the sections and fills the
template, which escapes all text.
"""
