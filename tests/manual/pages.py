"""The manual's Markdown, read as GitHub reads it."""

import re
from collections import Counter

from markdown_it import MarkdownIt

from tests.support.data import ROOT

PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in (ROOT / "docs").glob("*.md"))]


def _tokens(page):
    return MarkdownIt("commonmark").enable("table").parse((ROOT / page).read_text(encoding="utf-8"))


def blocks(page):
    """The language and the text of each fenced block."""
    return [(token.info, token.content) for token in _tokens(page) if token.type == "fence"]


def _inline(page):
    return [child for token in _tokens(page) for child in token.children or ()]


def links(page):
    """The targets of links and pictures, but for those on the web."""
    targets = [each.attrs.get("href") or each.attrs.get("src") for each in _inline(page)]
    return [target for target in targets if target and "://" not in target]


def code_spans(page):
    return [each.content for each in _inline(page) if each.type == "code_inline"]


def anchors(page):
    tokens, seen, found = _tokens(page), Counter(), set()
    for place, token in enumerate(tokens):
        if token.type == "heading_open":
            title = "".join(child.content for child in tokens[place + 1].children)
            slug = re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-")
            found.add(f"{slug}-{seen[slug]}" if seen[slug] else slug)
            seen[slug] += 1
    return found
