"""Run the `sh` and `python` blocks of the README and of docs/: `make docs`.

Each page runs in an empty folder of its own that holds a copy of examples/. Its blocks run in
order, and its Python blocks share one namespace. A command that is meant to exit with another
status than 0 says so: `signalfree validate … # exits with 1`.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
EXPECTED_STATUS = re.compile(r"^(.*\S)\s+# exits with (\d+).*", re.MULTILINE)


def script(page):
    """One Python program; a traceback's line numbers are the page's."""
    text, lines = page.read_text(encoding="utf-8"), ["import subprocess as _shell"]
    for block in BLOCK.finditer(text):
        language, code = block.groups()
        if language == "sh":
            code = EXPECTED_STATUS.sub(r"\1 && exit 1 || test $? -eq \2", code)
            lines.append(f"_shell.run(['bash', '-ec', {code!r}], check=True)")
        else:
            code = "\n" * text.count("\n", 0, block.start(2)) + code
            lines.append(f"exec(compile({code!r}, {str(page)!r}, 'exec'))")
    return "\n".join(lines)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    words, environment = [sys.executable, "-c", script(page)], os.environ | {"PATH": path}
    subprocess.run(words, cwd=tmp_path, env=environment, timeout=300, check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
