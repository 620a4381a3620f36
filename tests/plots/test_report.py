import re
from base64 import b64decode
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import pyplot

import dbnpomdp as dp
from dbnpomdp.phrases import amount
from dbnpomdp.planning.check import Validation
from dbnpomdp.plots.report import sentences
from dbnpomdp.plots.report.analysis import Analysis
from dbnpomdp.solvers.deadline import Deadline
from tests.browser import overflow
from tests.plots.conftest import BRIEF
from tests.plots.reader import check_against_advise, read, rows_of
from tests.small_cases import with_solution


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.words = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.words += data

    def all(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]


@pytest.fixture(scope="module")
def report(awkward, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    dp.plots.write_report(awkward, path, time_limit=0.5)
    assert not pyplot.get_fignums()
    return path


def test_the_page_stands_alone_with_its_figures(report):
    page = Page(report)
    images = page.all("img")
    assert len(images) == len(page.all("figcaption")) >= 10
    assert all(len(image["alt"]) > 30 for image in images)
    links = [tag[key] for _, tag in page.tags for key in ("src", "href") if key in tag]
    assert all(link.startswith(("data:", "#")) for link in links)
    assert not re.search(r"url\(|@import", page.words)
    assert report.stat().st_size < 3e6


def test_the_page_says_what_the_plan_says_in_order(report, awkward):
    page = Page(report)
    order = [section["id"] for section in page.all("section")]
    assert order == [
        "recommendation", "chart", "answers", "saving", "risk", "assumptions", "sensitivity",
        "trust",
    ]  # fmt: skip
    assert "Inspect with _UT <i>$a$ & é in year" in page.words
    assert f"at most {amount(awkward.value)} $ <i>&$" in page.words
    assert f"costs less than {amount(awkward.lower, like=awkward.value)} $ <i>&$" in page.words
    assert all(value in page.words for _, _, value in awkward.case.assumptions())
    for expected in (
        "simulated lives",
        "perfect knowledge",
        f"dbnpomdp {dp.__version__}",
        "seed 0",
    ):
        assert expected in page.words


def test_names_stay_text_in_the_page_and_in_its_figures(report, awkward):
    page = Page(report)
    assert not page.all("i")
    assert len(page.all("script")) == 2, "the answers, and the code that shows them"
    assert page.words.count(awkward.case.name) == 2
    drawings = [b64decode(image["src"].partition(",")[2]) for image in page.all("img")]
    labels = {label for svg in drawings for label in ElementTree.fromstring(svg).itertext()}
    assert {"repair: _weld $x$ & <i>ø", "<i>très</i> & big", "Crack size (µm_$x$)"} <= labels


@pytest.mark.parametrize("width", [360, 1280])
def test_a_browser_shows_every_figure_within_the_width(report, open_page, width):
    page = open_page(report, width)
    widths = page.locator("img").evaluate_all("images => images.map(one => one.naturalWidth)")
    assert len(widths) == len(Page(report).all("img"))
    assert all(widths)
    assert overflow(page) == 0


def test_a_keyboard_on_a_narrow_screen_gets_the_answers_of_advise(
    report, awkward, open_page, tmp_path
):
    page = open_page(report, width=360)
    page.locator("#answers input").first.focus()
    for key in ("Space", "Tab", "ArrowDown", "ArrowDown"):
        page.keyboard.press(key)
        check_against_advise(shown := read(page), awkward, tmp_path)
        if key == "Space":
            assert "_UT <i>$a$ & é in year" in dict(shown["facts"])["Next inspection"]
    assert [row["outcome"] for row in rows_of(shown)] == ["_clear", "<i>très</i> & big"]
    assert (page.locator("i").count(), overflow(page)) == (0, 0)
    page.get_by_role("button", name="Start again").press("Enter")
    assert rows_of(read(page)) == []


def test_with_no_javascript_only_the_answers_are_missing(report, open_page):
    whole, plain = open_page(report), open_page(report, javascript=False)
    assert plain.locator("#answers").is_hidden()
    rest = "main > :not(#answers)"
    assert plain.locator(rest).all_inner_texts() == whole.locator(rest).all_inner_texts()


def test_a_browser_prints_it_on_a4(report, open_page):
    page = open_page(report)
    page.emulate_media(media="print")
    assert page.locator("#answers").is_hidden()
    printed = page.pdf(prefer_css_page_size=True)
    sizes = re.findall(rb"/MediaBox \[0 0 (\d+)\S* (\d+)", printed)
    assert 4 <= len(sizes) <= 12
    assert np.array(sizes, dtype=int) == pytest.approx(np.tile([595, 842], (len(sizes), 1)), abs=1)


def findings_with(plan, compared, *, lower=None, real=None, ci95=0.01, warning=None):
    check = real and Validation(10.0, real, ci95, {}, np.zeros(12), 1000, warning)
    plan = replace(with_solution(plan, upper=10.0, lower=lower or 9.99), check=check)
    return Analysis(plan, compared, Deadline(), 0, print)


@pytest.mark.parametrize(
    ("figures", "said", "unsaid"),
    [
        ({"real": 10.05}, "holds: the two differ by 0.5%", "cheaper plan"),
        ({"real": 10.05, "lower": 8}, "does not mean that a cheaper plan exists", "not hold"),
        ({"real": 10.5, "ci95": 0.9}, "too rough to confirm", "holds"),
        ({"real": 12, "warning": "Mend it."}, "not hold. Budget for 12.00", "holds"),
        ({}, "not checked", "holds"),
    ],
)
def test_the_verdict_tells_the_proof_from_the_check(awkward, compared, figures, said, unsaid):
    found = findings_with(awkward, compared, **figures)
    verdict = " ".join(sentences.verdict(found))
    assert said in verdict
    assert unsaid not in verdict
    assert ("Mend it." in sentences.warnings(found)) == ("warning" in figures)


def test_a_saving_within_the_sampling_error_is_called_unclear(awkward, compared):
    plan = compared.plan
    noisy = replace(plan, evaluation=replace(plan.evaluation, ci95=plan.cost, exact=False))
    comparison = replace(compared, policies=(noisy, *compared.rules))
    headlines = sentences.headlines(findings_with(awkward, comparison))
    assert {line.name: line.value for line in headlines}["Saving"] == "unclear"
    assert "cannot be told apart" in comparison.describe()


def test_a_rule_past_the_limit_is_not_called_the_best(awkward, compared):
    unsafe = replace(compared.best_rule, keeps_limits=False)
    comparison = replace(compared, policies=(compared.plan, unsafe))
    remark = sentences.headlines(findings_with(awkward, comparison))[2].remark
    assert "limit" in remark
    assert "best" not in remark


def test_rules_that_were_cut_short_get_a_warning(awkward, compared):
    for is_cut_short in (False, True):
        found = findings_with(awkward, replace(compared, is_cut_short=is_cut_short))
        assert any("time limit cut" in text for text in sentences.warnings(found)) == is_cut_short
        assert ("well-tuned" in " ".join(sentences.saving(found))) != is_cut_short


def test_a_free_plan_beside_a_free_rule_saves_nothing(compared):
    """With no end, even an exact cost has an interval, for the steps that are not walked."""
    free = replace(compared.plan, evaluation=replace(compared.plan.evaluation, mean=0.0, ci95=0.01))
    comparison = replace(compared, policies=(free, free))
    assert sentences.saving_headline(comparison, "the rule").value == "none"


def test_a_plan_that_a_rule_beats_claims_no_saving(awkward, compared):
    dear = replace(compared.plan, evaluation=compared.do_nothing.evaluation)
    found = findings_with(awkward, replace(compared, policies=(dear, *compared.rules)), lower=5)
    assert "does not mean" not in " ".join(sentences.verdict(found))
    assert "less than this plan" in sentences.warnings(found)[0]
    assert {line.name: line.value for line in sentences.headlines(found)}["Saving"] == "none"
    assert "more than the best rule" in sentences.saving(found)[0]


def test_the_command_reports_a_plan_with_nothing_to_choose(traditional, cli, tmp_path):
    bare = traditional.case.replace({"inspections": None, "repairs": None, "horizon": 5})
    bare.plan(**BRIEF).save(tmp_path / "bare.plan")
    page, chart = tmp_path / "bare.html", tmp_path / "chart.svg"
    run = cli(
        "report", tmp_path / "bare.plan", "--out", page, "--chart", chart, "--time-limit", 0.1
    )
    assert (run.status, run.err) == (0, "")
    assert "Do nothing" in Page(page).words
    assert bare.name in ElementTree.parse(chart).getroot().itertext()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "a.pdf"], "print it"),
        (["--out", "missing/a.html"], "does not exist"),
        (["--out", "plan.html"], "this is an input"),
        (["--out", "a.html", "--chart", "a.jpg"], ".png, .svg or .pdf"),
        (["--out", "a.html", "--time-limit", "nan"], "seconds above zero"),
        (["--out", "a.html", "--seed", "-1"], "seed"),
    ],
)
def test_the_command_refuses_before_it_works(
    awkward, cli, tmp_path, monkeypatch, arguments, message
):
    monkeypatch.chdir(tmp_path)
    awkward.save("plan.html")
    run = cli("report", "plan.html", *arguments)
    assert run.status == 2
    assert message in run.err
    assert [path.name for path in tmp_path.iterdir()] == ["plan.html"]
