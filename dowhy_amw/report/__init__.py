"""The HTML report.

In: the findings for each outcome. Out: one file. `sections` chooses what it says, `methods` words
the paragraph for a paper, and `page` fills the template, which escapes all text.
"""
