"""The examples, and the Python in the README and the docs, run as written."""

import argparse
import re
import runpy
import sys
from pathlib import Path

import pytest

import bayesimp as bi
from bayesimp.cli import SUBCOMMANDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted(path.stem for path in (ROOT / "examples").glob("*.py"))
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PRINTS = {
    "airquality": r"(?s)Ozone +37 +gaussian.*Converged.*Wind +-\d",
    "own_likelihood": r"Precision: (1[5-9]|2[0-5])\.",
    "panel": r"(?s)Converged.*grant +[23]\d\..*lag\(grant\)",
    "dropout": r"(?s)Converged.*diet\[T.lupins\] +-0\.[12]",
    "sensitivity": r"The conclusion on Solar.R (tips|holds)",
    "survey": "break a constraint: 0 of",
    "hazard_ratios": r"(?s)Converged.*Hazard ratios.*log\(bili\) +[12]\.",
    "survey_tables": r"(?s)8591.*Odds ratios.*sex = male vs female",
    "trial": r"(?s)treatment = TAU.*tips at a shift",
    "watches": r"Classical: mean error [4-9]\d\nRobust: mean error [12]\d",
}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (name != "airquality")) for name in EXAMPLES],
)
def test_an_example_runs(name, in_a_copy, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(f"examples/{name}.py", run_name="__main__")
    assert re.search(PRINTS[name], capsys.readouterr().out)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_a_page_s_python_runs(page, in_a_copy):
    names = {"__name__": "__main__"}
    for block in BLOCK.findall(page.read_text()):
        exec(compile(block, page.name, "exec"), names)
    assert "bi" in names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_s_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in {re.sub(r"[^\w\- ]", "", h).replace(" ", "-") for h in headings}


def test_the_reference_has_every_public_name():
    listed = re.findall(r":: bayesimp\.(\w+)\n", (ROOT / "docs" / "reference.md").read_text())
    assert set(listed) == {*bi.__all__, "Imputer"}


@pytest.mark.parametrize("subcommand", SUBCOMMANDS.values())
def test_the_manual_has_every_flag(subcommand):
    subcommand.add_arguments(parser := argparse.ArgumentParser(add_help=False))
    listed = re.findall(r"`(-[\w-]+)", (ROOT / "docs" / "command.md").read_text())
    assert {flag for action in parser._actions for flag in action.option_strings} <= set(listed)
