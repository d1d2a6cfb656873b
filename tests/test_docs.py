"""What the README and the manual show is what the program does."""

import re
import shlex
from pathlib import Path

import pytest
from pytest import approx

from tests.commands.running import fsqp

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = re.compile(r"-?\d+\.\d+(?:[eE][-+]\d+)?")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "console")], ids=lambda p: p.name)
def test_the_output_shown_is_real(page, tmp_path, monkeypatch):
    fitting = ROOT / "docs/fitting.md"
    (tmp_path / "can.yaml").write_text(blocks(ROOT / "README.md", "yaml")[0])
    (tmp_path / "rise.yaml").write_text(blocks(fitting, "yaml")[0])
    (tmp_path / "rise.csv").write_text(blocks(fitting, "csv")[0])
    monkeypatch.chdir(tmp_path)
    for example in blocks(page, "console"):
        command, _, shown = example.partition("\n")
        printed = fsqp(*shlex.split(command)[2:]).out
        # The last digits, and the signs of rounding errors, depend on the processor.
        assert NUMBER.sub("", printed).split() == NUMBER.sub("", shown).split()
        ours, theirs = ([*map(float, NUMBER.findall(text))] for text in (printed, shown))
        assert ours == approx(theirs, rel=1e-7, abs=1e-11)


def test_the_first_steps_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in blocks(ROOT / "docs/first-problem.md", "sh")[0].splitlines():
        command, _, file = line.partition("#")[0].partition(">")
        ran = fsqp(*command.split()[1:])
        assert (ran.code, ran.err) == (0, ""), line
        if file:
            Path(file.strip()).write_text(ran.out, encoding="utf-8")


def test_the_readme_leads_to_every_page():
    linked = set(re.findall(r"\(docs/([\w-]+\.md)", PAGES[0].read_text("utf-8")))
    assert linked == {page.name for page in PAGES[1:]}


def test_the_restated_kink_is_solved(tmp_path):
    (tmp_path / "p.yaml").write_text(blocks(ROOT / "docs/troubleshooting.md", "yaml")[0])
    ran = fsqp("solve", tmp_path / "p.yaml", "--json")
    assert (ran.err, ran.json["x"]) == ("", approx([1.5, 0.125, 1.375]))


def test_ci_runs_the_readmes_test_command():
    command = next(block for block in blocks(ROOT / "README.md", "sh") if "pytest" in block)
    assert command.strip() in (ROOT / ".ci" / "run").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w/-]+\.\w+)?(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", ["analysis.md", "arrays.md", "worst-cases.md"])
def test_the_models_shown_reach_their_expected_values(page, tmp_path):
    (tmp_path / "p.yaml").write_text(blocks(ROOT / "docs" / page, "yaml")[0])
    assert fsqp("batch", tmp_path / "p.yaml", "-j", 1, "--json").json[0]["verdict"] == "best"
