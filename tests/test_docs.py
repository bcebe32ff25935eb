"""The manual's examples run, and its links lead somewhere."""

import re
import shutil
import sys
from pathlib import Path

import pytest
from commands import ROOT, execute

import wgrse_hpc
from wgrse_hpc import load_case, solve

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PLAIN_PAGES = [page for page in PAGES if page.name != "tutorial.md"]  # which needs gdsfactory


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.mark.long(
    "commands.md", "own-device.md", "design.md", "cluster.md", "strips.md", "round.md", "light.md"
)
@pytest.mark.parametrize("page", PLAIN_PAGES, ids=lambda page: page.name)
def test_commands_and_then_programs(page):
    """A case whose first line is its file's name is saved for them."""
    Path("scripts").symlink_to(ROOT / "scripts")
    for text in blocks(page, "toml"):
        if named := re.match(r"# (\S+\.toml)\n", text):
            Path(named[1]).write_text(text)
    script = blocks(page, "sh")
    if page.name == "README.md":
        script.insert(0, script[0])  # its first command can be run twice
    text = "".join(script).replace("scripts/wgrse", "scripts/wgrse" if in_clone() else "wgrse")
    assert "warning" not in execute(["bash", "-ec", text]).stderr
    assert execute([sys.executable, "-c", "".join(blocks(page, "python"))]).stderr == ""


def in_clone():
    """Whether scripts/wgrse would use the environment that runs these tests."""
    return Path(sys.prefix).resolve() == ROOT / ".venv"


@pages_with("toml")
def test_cases(page):
    for text in blocks(page, "toml"):
        Path("case.toml").write_text(text)
        case = load_case("case.toml")
        default = 1e-3 if case.guide_kind == "strip" else 1e-4 if "[layout]" in text else 1e-6
        assert solve(case).error.max() <= default


def test_readme_s_links():
    for name, heading in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", PAGES[0].read_text()):
        assert (ROOT / name).exists()
        if heading:
            assert f"# {heading.replace('-', ' ')}\n" in (ROOT / name).read_text().lower()


def built(root, code=0):
    words = "-m", "mkdocs", "build", "-f", root / "mkdocs.yml", "-d", Path("site").absolute()
    return execute([sys.executable, *words], code=code)


def test_site_builds_with_every_public_name():
    built(ROOT)
    reference = Path("site/reference.html").read_text()
    names = set(wgrse_hpc.__all__) - {"__version__"}
    assert {name for name in names if f'id="wgrse_hpc.{name}"' not in reference} == set()


@pytest.mark.parametrize("link", ["nowhere.md", "method.md#nothing"])
def test_site_fails_on_a_broken_link(link):
    copy = Path("copy").absolute()
    shutil.copytree(ROOT / "docs", copy / "docs")
    shutil.copy(ROOT / "mkdocs.yml", copy)
    (copy / "docs/reference.md").write_text(f"# Python reference\n\n[Broken]({link})\n")
    assert link in built(copy, code=1).stderr
