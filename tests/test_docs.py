"""Runs each page's `sh` and `python` blocks in order, in a folder with traces/ and examples/."""

import os
import re
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from tests.support import ROOT, require

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TOOLS = {
    "cortex-m": ("arm-none-eabi-gcc", "qemu-system-arm"),
    "gnuradio": ("gnuradio-config-info",),
    "tshark": ("tshark",),
}


def blocks(page):
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```$", page.read_text())


def is_runnable(page):
    return any(language in ("sh", "python") for language, _ in blocks(page))


@pytest.mark.parametrize("page", list(filter(is_runnable, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    for folder in ("traces", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, text in blocks(page):
        if language == "toml" and (name := re.match(r"# (\S+\.toml)\n", text)):
            (tmp_path / name[1]).write_text(text)
        elif language in ("sh", "python"):
            require(*(tool for word, tools in TOOLS.items() if word in text for tool in tools))
            command = ["bash", "-euo", "pipefail", "-c", text] if language == "sh" else [sys.executable, "-c", text]
            result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=900)
            assert result.returncode == 0, f"{text}\n{result.stdout[-1500:]}{result.stderr[-1500:]}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


@pytest.mark.parametrize("package", ["memmac", "memmac.testing", "radio_adapters", "firmware_model"])
def test_everything_public_has_a_docstring(package):
    module = import_module(package)
    public = [getattr(module, name) for name in module.__all__]
    assert [thing for thing in public if callable(thing) and not thing.__doc__] == []
