"""Give the site its pages from outside this folder, its reference, and its typeset formulas."""

import html
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbformat
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
# These are the two forms that GitHub typesets without first reading them as Markdown.
_DISPLAYED_FORMULA = re.compile(r"^```math\n(.*?)\n```$", re.S | re.M)
_INLINE_FORMULA = re.compile(r"\$<code>([^<]*)</code>\$")
# In the repository the notebooks are beside this folder, and on the site they are inside it.
_NOTEBOOK_LINK = re.compile(r"\]\((?:\.\./)?((?:\.\./)*notebooks/[\w-]+)\.ipynb\)")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    public = (ROOT / "sovjax" / "__init__.pyi").read_text("utf-8")
    names = sorted(re.findall(r" as (\w+)", public), key=str.casefold)
    pages = {
        "index.md": _moved("README.md"),
        "changelog.md": _moved("CHANGELOG.md"),
        "reference.md": "\n\n".join(["# Every name", *(f"::: sovjax.{name}" for name in names)]),
    }
    for path in ROOT.glob("notebooks/*.ipynb"):
        pages[f"notebooks/{path.stem}.md"] = "\n\n".join(_notebook_blocks(path))
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    for path in [ROOT / "CITATION.cff", *ROOT.glob("notebooks/*.*")]:
        name = path.relative_to(ROOT).as_posix()
        files.append(File.generated(config, name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    markdown = _NOTEBOOK_LINK.sub(r"](\1.md)", markdown)
    return _DISPLAYED_FORMULA.sub(
        lambda match: f'<div class="formula">{_mathml(match[1], "block")}</div>', markdown
    )


def on_page_content(content: str, **_: Any) -> str:
    return _INLINE_FORMULA.sub(lambda match: _mathml(html.unescape(match[1]), "inline"), content)


def _moved(name: str) -> str:
    text = (ROOT / name).read_text("utf-8")
    return text.replace("](docs/", "](").replace("](CHANGELOG.md", "](changelog.md")


def _mathml(latex: str, display: str) -> str:
    """Return MathML, which browsers typeset with no script and no download."""
    mathml = convert(latex, display=display)
    if unknown := re.search(r"\\\w+", mathml):
        raise PluginError(f"The formula {latex} has the unknown command {unknown[0]}.")
    mathml = mathml.replace("<mo>&#x0002F;</mo>", '<mo lspace="0" rspace="0">/</mo>')
    return re.sub(r"<mi>(ln|exp|min|max)</mi>", r'<mi class="function">\1</mi>', mathml)


def _notebook_blocks(path: Path) -> Iterator[str]:
    """Yield a notebook's text, code and stored outputs as Markdown, without running it."""
    for cell in nbformat.read(path, as_version=4).cells:
        if cell.cell_type == "markdown":
            yield cell.source.replace("](../docs/", "](../")
        elif cell.cell_type == "code":
            yield f"```python\n{cell.source}\n```"
            for output in cell.outputs:
                yield f'<div class="output">{_output_html(output)}</div>'
    yield f"To run this page yourself, download [the notebook]({path.name})."


def _output_html(output: nbformat.NotebookNode) -> str:
    data = output.get("data", {"text/plain": output.get("text", "")})
    if "image/png" in data:
        source = "data:image/png;base64," + "".join(data["image/png"].split())
        return f'<img alt="The chart that the code above draws" src="{source}">'
    if "text/html" in data:
        return re.sub(r"<style.*?</style>", "", data["text/html"], flags=re.S)
    return f"<pre>{html.escape(data['text/plain'])}</pre>"
