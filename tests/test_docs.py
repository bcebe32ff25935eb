"""The manual's examples run, and its links lead somewhere."""

import re
import sys
from pathlib import Path

import pytest
from commands import ROOT, execute

from wgrse_hpc import load_case, solve

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pages_with("sh")
def test_commands(page):
    Path("scripts").symlink_to(ROOT / "scripts")
    script = blocks(page, "sh")
    if page.name == "README.md":
        script.insert(0, script[0])  # its first command can be run twice
    text = "".join(script).replace("scripts/wgrse", "scripts/wgrse" if in_clone() else "wgrse")
    assert "warning" not in execute(["bash", "-ec", text]).stderr


def in_clone():
    """Whether scripts/wgrse would use the environment that runs these tests."""
    return Path(sys.prefix).resolve() == ROOT / ".venv"


@pages_with("python")
def test_programs(page):
    assert execute([sys.executable, "-c", "".join(blocks(page, "python"))]).stderr == ""


@pages_with("toml")
def test_cases(page):
    for text in blocks(page, "toml"):
        Path("case.toml").write_text(text)
        case = load_case("case.toml")
        assert solve(case).error.max() <= (1e-4 if case.layout else 1e-6)  # the two defaults


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for name, heading in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text()):
        assert (page.parent / name).exists()
        if heading:
            assert f"# {heading.replace('-', ' ')}\n" in (page.parent / name).read_text().lower()
