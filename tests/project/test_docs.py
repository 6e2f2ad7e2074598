"""The manual's links lead somewhere, and its flags are the commands' own."""

import re

import pytest
import typer

from clago_stream.cli.app import build_app
from tests.support.paths import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
FLAGS = {
    name: {"--help"} | {flag for each in command.params for flag in each.opts + each.secondary_opts}
    for name, command in typer.main.get_command(build_app()).commands.items()
}

FENCED = re.compile(r"^```.*?^```", re.S | re.M)
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
# `clago run ...` anywhere, or `run ...` as inline code. A comment or another command ends it.
CALL = re.compile(rf"(?:\bclago |`)({'|'.join(FLAGS)}) ((?:(?!\bclago )[^`#\n])*)")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def prose(page):
    return FENCED.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def resolves(page, link):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


@each_page
def test_links_resolve(page):
    relative = re.findall(r"\]\((?![a-z]+:)([^)\s]+)\)", prose(page))
    assert [link for link in relative if not resolves(page, link)] == []


@each_page
def test_commands_have_the_flags_that_they_are_shown_with(page):
    # A command goes on after a backslash, and a synopsis on a line that starts with a bracket.
    text = re.sub(r"\\\n|\n +(?=\[)", " ", page.read_text(encoding="utf-8"))
    shown = {(name, flag) for name, rest in CALL.findall(text) for flag in FLAG.findall(rest)}
    assert {(name, flag) for name, flag in shown if flag not in FLAGS[name]} == set()


def test_the_command_line_page_has_every_command_and_flag():
    page = ROOT / "docs/command-line.md"
    assert set(FLAGS) <= anchors(page)
    real = {"--version"} | {
        flag for flags in FLAGS.values() for flag in flags if flag.startswith("--")
    }
    assert set(FLAG.findall(page.read_text(encoding="utf-8"))) == real
