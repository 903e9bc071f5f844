import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import dowhy_amw
from dowhy_amw import estimate_amw, pool
from dowhy_amw.alerts.data import Column, DataSet
from dowhy_amw.alerts.estimate import Events, Interval, Matching
from dowhy_amw.alerts.results import Pooling
from tests.helpers import X, allowing, amw, confounded

pytestmark = allowing(
    Matching.WITHOUT_BALANCING,
    Column.NONE_CENSORED,
    DataSet.DROPPED,
    Events.FEW,
    Events.OUT_OF_REACH,
    Interval.FEW_DRAWS,
    Matching.MEANS_DIFFER,
    Matching.UNMATCHED,
    Pooling.SAME_DATA,
)


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.headings, self.links, self.text = [], [], [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + " "
        if self.tags[-1:] == ["h2"] and data.strip():
            self.headings.append(data)

    def words_in_plots(self):
        plots = (base64.b64decode(link.partition(",")[2]) for link in self.links)
        return {text.strip() for svg in plots for text in ElementTree.fromstring(svg).itertext()}


@pytest.fixture
def page(tmp_path):
    def read(result):
        path = result.report(str(tmp_path / "report.html"))
        assert path == tmp_path / "report.html"
        return Page(path.read_text("utf-8"))

    return read


def test_the_sections_come_in_order_with_the_results_numbers(page):
    result, figures = (
        amw(confounded(binary=True), preset="robust", random_state=77),
        pyplot.get_fignums(),
    )
    with matplotlib.rc_context({"text.usetex": True}):
        found = page(result)
    assert [heading.split()[0] for heading in found.headings] == [
        *("Answer", "Warnings", "Rows", "Table", "Balance", "Overlap", "Model", "Risks"),
        *("Sensitivity", "Methods", "Versions"),
    ]
    assert "{:.3f} to {:.3f}".format(*result.conf_int()) in found.text
    for expected in (result.table_one().iloc[2, 0], "2305.14255", dowhy_amw.__version__, " 77 "):
        assert expected.replace("-", "−") in found.text
    assert len(found.links) == 3
    assert all(link.startswith("data:") for link in found.links)
    assert pyplot.get_fignums() == figures


def test_names_and_labels_stay_text(page, frame):
    names = {
        "x0": "<b>",
        "x1": "$x^$",
        "a": "<i>{{ 7*7 }}",
        "y": "</title><script>",
        "x2": "年齢\x00",
    }
    frame = frame.rename(columns=names).assign(kind=np.where(frame.index % 2, "<u>", "$y$ & co"))
    covariates = ["<b>", "$x^$", "年齢\x00", "kind"]
    found = page(
        estimate_amw(
            frame,
            names["a"],
            names["y"],
            covariates,
            preset="flexible",
            caliper=0.001,
            random_state=0,
        )
    )
    assert not {"b", "i", "u", "script"} & {*found.tags}
    assert all(name in found.text for name in names.values())
    assert {"<b>", "$x^$", "年齢", "kind: <u>"} <= found.words_in_plots()


def test_it_holds_no_row(page, frame):
    frame = confounded(1200).assign(
        clinic=[f"Dr Secret {j % 40}" for j in range(1200)], unused="hidden"
    )
    found = page(amw(frame.set_axis(frame.index + 987_000), [*X, "clinic"], preset="robust"))
    everything = found.text + " ".join(found.words_in_plots())
    assert not re.search(r"Secret|hidden|987,?\d\d\d", everything)
    assert "clinic (40 labels)" in everything


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        ({"k": 5, "num_simulations": 40}, "percentiles of 40 bootstrap", "Gaussian"),
        (
            {"preset": "flexible", "cross_fit_repeats": 2},
            "ridge regression.*cross-fitted in 5.*drawn 2",
            "within each arm",
        ),
        (
            {"preset": "robust", "exact": "site", "caliper": 0.02},
            "want of a match.*exact on site and within a caliper of 0.02",
            "trimmed",
        ),
        (
            {"preset": "robust", "trim": 0.2, "target": "att"},
            "Trimmed.*ATT.*outside 0.2 to 0.8",
            "caliper",
        ),
        (
            {"preset": "robust", "sample_weight": "w", "cluster": "family"},
            "weights in w.*clustered by family",
            "bootstrap",
        ),
        (
            {"preset": "robust", "event": "status", "event_value": 1, "horizon": 1},
            "Risks over time.*competing risks.*Cox",
            "restricted",
        ),
        (
            {
                "k": 9,
                "num_simulations": 3,
                "event": "w",
                "event_value": 1,
                "horizon": 1,
                "measure": "rmst",
            },
            "too few.*restricted mean is",
            "Risk ratio",
        ),
    ],
)
def test_it_describes_the_options_that_were_used(page, frame, options, said, unsaid):
    frame = frame.assign(site=frame.index % 2, w=1 + frame.index % 2, family=frame.index // 4)
    frame = frame.assign(y=np.exp(frame.y / 9), status=frame.index % 3)
    text = page(amw(frame, **options)).text
    assert re.search(said, text, re.S)
    assert unsaid not in text
    assert not re.search(r"\bnan\b", text, re.I)


def test_dropped_rows_and_warnings_are_there(page, frame):
    frame.loc[:6, "x0"] = np.nan
    text = page(amw(frame, preset="robust", missing="drop")).text
    assert re.search(
        r"Dropped 7 of 400.*In the data\s+400\s+Left out for missing values\s+7", text, re.S
    )


def test_several_outcomes_and_pooled_results(page, frame):
    results = estimate_amw(
        frame.assign(well=frame.y > 1), "a", ["y", "well"], X, preset="robust", random_state=0
    )
    found = page(results)
    assert re.search("the mean of y.*the risk of well.*all outcomes at once", found.text, re.S)
    assert found.headings.count("Table 1") == 1
    timed = frame.assign(y=np.exp(frame.y / 9), died=frame.index % 3 > 0)
    copies = [timed.assign(x0=timed.x0.mask(timed.index % 9 == j, 0.0)) for j in range(2)]
    pooled = pool(amw(own, preset="robust", event="died", horizon=1.1) for own in copies)
    text = page(pooled).text
    assert re.search(
        f"{abs(pooled.estimate):.3f}.*pools 2 imputed.*Worst SMD.*Rubin's rules", text, re.S
    )


def test_no_covariates(page, frame):
    assert "the arms were not adjusted" in page(amw(frame, [], preset="robust")).text


def test_a_path_that_cannot_be_written_is_refused_at_once(frame, tmp_path, resampling_runs):
    for path in (tmp_path, tmp_path / "absent" / "report.html"):
        with pytest.raises(ValueError, match="folder"):
            amw(frame, k=5).report(path)
    assert not resampling_runs


def test_a_notebook_shows_a_result_without_a_bootstrap(frame, resampling_runs):
    frame = frame.rename(columns={"y": "<b>"}).assign(other=frame.y)
    results = estimate_amw(
        frame, "a", ["<b>", "other"], X, k=5, caliper=0.002, num_simulations=40, random_state=0
    )
    for shown in (results, results["<b>"], pool([results["<b>"]] * 2)):
        found = Page(shown._repr_html_())
        assert re.search("<b>.*not computed yet.*have no match", found.text)
        assert "b" not in found.tags
        assert "conf_int" not in repr(shown)
    assert not resampling_runs
    assert f"{results['other'].conf_int()[0]:.6g}" in results._repr_html_()
