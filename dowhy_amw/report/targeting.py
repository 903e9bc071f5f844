"""The section on whom to treat."""

from dowhy_amw.diagnostics.plots.gains import gain_plot
from dowhy_amw.diagnostics.text.targeting import (
    caveats,
    ranking_sentence,
    rule_sentences,
    verdict,
    what_is_gained,
)
from dowhy_amw.estimation.findings import Findings
from dowhy_amw.formatting import percent, rounded, span
from dowhy_amw.report.blocks import Block, Picture, Section, Table, Text
from dowhy_amw.targeting.learnt import LearntRule

_NAMES = {
    "rule": "The rule",
    "everyone": "Treating everyone",
    "random": "Treating as many by lot",
    "rule - everyone": "The rule, over treating everyone",
    "rule - random": "The rule, over the lot",
}


def whom_to_treat(learnt: LearntRule, findings: Findings) -> Section:
    """Give the verdict, the rule, its gains and the curve."""
    level = findings.level()
    table = learnt.table(level)
    error = table.std_error.max()
    rows = [
        [_NAMES[name], rounded(row.estimate, error), span((row.conf_low, row.conf_high), error)]
        for name, row in table.iterrows()
    ]
    meaning = (
        f"A gain is {what_is_gained(learnt, findings)}. It is averaged over the whole target "
        "population, and measured against treating nobody."
    )
    reading = (
        "The curve shows what each budget would gain if it were spent in the order of the "
        f"ranking. {ranking_sentence(learnt)}"
    )
    blocks: list[Block] = [
        Text(verdict(learnt, level), "answer"),
        *map(Text, rule_sentences(learnt, findings)),
        Table(["", "Gain", f"{percent(level)} interval"], rows),
        Text(" ".join([meaning, *caveats(learnt)]), "note"),
        Text(reading),
        Picture.of(lambda ax: gain_plot(learnt, findings, ax), 4.4, "The gain at each budget"),
    ]
    return Section("Whom to treat", blocks)
