"""The manual: every relative link leads somewhere, and no generated page is stale."""

import re
import subprocess
import sys
from collections import Counter
from pathlib import Path
from urllib.parse import unquote, urlsplit

import click

from dmchain.cli import dmchain

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

FENCED_CODE = re.compile(r"^ *```.*?^ *```", re.DOTALL | re.MULTILINE)
INLINE_CODE = re.compile(r"`[^`\n]*`")
LINK = re.compile(r'(?:\]\(|^\[[^]\n]+\]: +|\b(?:src|href)=")([^\s)"]+)', re.MULTILINE)
HEADING = re.compile(r"^#+ +(.*?) *$", re.MULTILINE)


def prose(page):
    return FENCED_CODE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """The anchors that GitHub gives a page's headings. It numbers those that repeat."""
    seen = Counter()
    for heading in HEADING.findall(prose(page)):
        anchor = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
        yield f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor
        seen[anchor] += 1


def broken_links(page):
    for link in LINK.findall(INLINE_CODE.sub("", prose(page))):
        url = urlsplit(link)
        if url.scheme:
            continue
        target = page.parent / unquote(url.path) if url.path else page
        if not target.exists() or (url.fragment and url.fragment not in anchors(target)):
            yield link


def test_every_link_resolves():
    assert [f"{page.relative_to(ROOT)}: {link}" for page in PAGES for link in broken_links(page)] == []


def test_no_generated_page_is_stale(tmp_path):
    subprocess.run([sys.executable, ROOT / "docs" / "generate.py", tmp_path], check=True)
    fresh, kept = (
        {page.name: page.read_text("utf-8") for page in folder.iterdir()}
        for folder in (tmp_path, ROOT / "docs" / "reference")
    )
    assert fresh == kept, "run python docs/generate.py"


def test_every_option_is_described_and_in_its_commands_help():
    for name in dmchain.list_commands(context := click.Context(dmchain)):
        command = dmchain.get_command(context, name)
        text = command.get_help(click.Context(command, context))
        assert all(
            each.help and each.opts[0] in text for each in command.params if isinstance(each, click.Option)
        )
    assert "..." not in dmchain.get_help(context).partition("Commands:")[2]


def test_a_missing_file_or_heading_is_found(tmp_path):
    (tmp_path / "other.md").write_text(
        "# [power] \N{DAGGER}\n## Pins\n## Pins\n```sh\n# comment\n```\n", "utf-8"
    )
    good = ["other.md", "other.md#power-", "other.md#pins-1", "#this-page", "https://example.com/#x"]
    bad = ["gone.md", "other.md#pins-2", "other.md#comment", "#pins"]
    links = "".join(f"[`text`]({link})\n" for link in good + bad)
    page = tmp_path / "page.md"
    page.write_text(f'# This page\n{links}<img src="gone.png"> `calls[0](code)`\n\n[name]: lost.md\n')
    assert list(broken_links(page)) == [*bad, "gone.png", "lost.md"]
