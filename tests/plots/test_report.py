from base64 import b64decode
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import pytest

from bayes_rded import InputError
from bayes_rded.plots import report, style


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    def figure_texts(self):
        images = [address.split(",")[1] for address in self.addresses if "base64," in address]
        return ["".join(ElementTree.fromstring(b64decode(image)).itertext()) for image in images]


def test_the_page_stands_alone_keeps_names_as_text_and_warns_first(awkward_fit, tmp_path, recwarn):
    settings = matplotlib.rcParams.copy()
    report.write_report(awkward_fit, tmp_path / "report.html")
    page, name = Page(tmp_path / "report.html"), awkward_fit.panel.covariate_names[0]
    assert all(address.startswith(("data:", "#")) for address in page.addresses)
    assert "script" not in page.tags and name in page.text
    assert page.text.index("Do not rely") < page.text.index("Findings")
    figures = page.figure_texts()
    assert len(figures) == 11 and all(style.UNCONVERGED in text for text in figures)
    assert name in figures[1] and "_价格" in figures[1] and "$x^$" in figures[4]
    assert dict.__eq__(matplotlib.rcParams, settings) and not recwarn.list


@pytest.mark.parametrize(
    ("fit", "opening"),
    [("small_fit", "between 2 and 3 days later"), ("bare_fit", "has no drivers")],
)
def test_findings_come_before_the_checks(fit, opening, request, tmp_path, monkeypatch):
    fit = request.getfixturevalue(fit)
    monkeypatch.setattr(report, "_image", lambda *_: "")
    report.write_report(fit, tmp_path / "report.html")
    text = Page(tmp_path / "report.html").text
    assert text.index(opening) < text.index("Can the fit be trusted") < text.index(fit.verdict)
    assert ("Do not rely" in text) != fit.converged


def test_a_failure_leaves_the_earlier_report(bare_fit, tmp_path, monkeypatch):
    path = tmp_path / "report.html"
    path.write_text("earlier")
    monkeypatch.setattr(report, "_image", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        report.write_report(bare_fit, path)
    assert path.read_text() == "earlier" and list(tmp_path.iterdir()) == [path]
    with pytest.raises(InputError, match="is a folder"):
        report.write_report(bare_fit, tmp_path)
