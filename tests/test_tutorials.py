"""Run each tutorial from its own files, and compare what it prints with what the page shows.

`make tutorials STORE=1` writes the new output into the pages instead. A page shows the standard
output of each block in the `text` block under it. To show only the start of a long output, put
`<!-- Cut before: WORDS -->` between the two. It ends before the paragraph with those words.
"""

import io
import os
import re
import shlex
import shutil
from contextlib import redirect_stdout
from decimal import Decimal
from pathlib import Path

import jax
import pytest
from typer.testing import CliRunner

from sovjax.cli.app import app

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = sorted(ROOT.glob("docs/tutorials/*.md"))
STEP = re.compile(
    r"(?P<block>```(?P<language>sh|python)\n(?P<code>.*?)```\n"
    r"(?:\n<!-- Cut before: (?P<cut>[^\n]*) -->\n)?)"
    r"(?:\n```text\n(?P<shown>.*?)```\n)?",
    re.S,
)
# A date, a tenor or a name that holds digits is no number, and has to match exactly.
NUMBER = re.compile(r"(?<![\w.-])([-+]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?)(?![\w-]|\.\d)")
RELATIVE_TOLERANCE = Decimal("0.02")


def downloads(page):
    links = re.findall(r"\]\(([\w/-]+\.csv)\)", page.read_text("utf-8"))
    return [page.parent / link for link in links]


def run_commands(code):
    output = ""
    for line in code.splitlines():
        program, *arguments = shlex.split(line, comments=True)
        assert program == "sovjax"
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        output += result.stdout  # the progress on standard error depends on the machine
    return output


def run_python(code, names):
    with redirect_stdout(io.StringIO()) as output, jax.numpy_dtype_promotion("standard"):
        exec(code, names)
    return output.getvalue()


def as_shown(output, cut):
    if cut:
        output = output[: output.rindex("\n\n", 0, output.index(cut))]
    return "".join(f"{line.rstrip()}\n" for line in output.strip("\n").splitlines())


def agree(shown, printed):
    """Say whether the words are the same, and each number is within 2% or one in its last place."""
    expected, actual = NUMBER.split(shown), NUMBER.split(printed)
    if [text.split() for text in expected[::2]] != [text.split() for text in actual[::2]]:
        return False
    for pair in zip(expected[1::2], actual[1::2], strict=True):
        old, new = (Decimal(number.replace(",", "")) for number in pair)
        last_place = Decimal(10) ** old.as_tuple().exponent
        if abs(new - old) > max(RELATIVE_TOLERANCE * abs(old), last_place):
            return False
    return True


@pytest.mark.thorough
@pytest.mark.parametrize("page", [*PAGES, README], ids=lambda page: page.stem)
def test_a_page_shows_what_its_code_prints(page, tmp_path, monkeypatch):
    for path in downloads(page):
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)
    storing = bool(os.environ.get("STORE_TUTORIALS"))
    names = {}

    def rerun(step):
        block, language, code, cut, shown = step.groups("")
        if page == README and language == "sh":  # test_docs.py runs these, on vendors' files
            return step[0]
        output = run_commands(code) if language == "sh" else run_python(code, names)
        printed = as_shown(output, cut)
        if not storing and not agree(shown, printed):
            assert printed == shown, "If the new output is right, run: make tutorials STORE=1"
        return block + (f"\n```text\n{printed}```\n" if printed else "")

    refreshed, steps = STEP.subn(rerun, page.read_text("utf-8"))
    assert steps > 0
    if storing:
        page.write_text(refreshed, "utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_tutorial_quotes_its_files_as_they_are(page):
    text = page.read_text("utf-8")
    files = [path.read_text("utf-8") for path in downloads(page)]
    excerpts = re.findall(r"```csv\n(.*?)```", text, re.S)
    assert excerpts
    for excerpt in excerpts:
        assert any(file.startswith(excerpt) for file in files), excerpt


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        ("Andor  2025-06-30   5Y  -0.0  12.4%  1,010.", True),
        ("Borea 2025-06-30 5Y 0.1 12.3% 1,000.", False),
        ("Andor 2025-06-29 5Y 0.1 12.3% 1,000.", False),
        ("Andor 2025-06-30 4Y 0.1 12.3% 1,000.", False),
        ("Andor 2025-06-30 5Y nan 12.3% 1,000.", False),
        ("Andor 2025-06-30 5Y 0.1 12.6% 1,000.", False),
        ("Andor 2025-06-30 5Y 0.1 12.3% -1,000.", False),
        ("Andor 2025-06-30 5Y 0.1 12.3%", False),
    ],
)
def test_only_rounding_and_spacing_may_differ(printed, expected):
    assert agree("Andor 2025-06-30 5Y 0.1 12.3% 1,000.", printed) is expected
