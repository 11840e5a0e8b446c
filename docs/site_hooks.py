"""Give the site its pages from outside this folder, and a reference from the docstrings."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    public = (ROOT / "sovjax" / "__init__.pyi").read_text("utf-8")
    names = sorted(re.findall(r" as (\w+)", public), key=str.casefold)
    pages = {
        "index.md": _moved("README.md"),
        "changelog.md": _moved("CHANGELOG.md"),
        "reference.md": "\n\n".join(["# Every name", *(f"::: sovjax.{name}" for name in names)]),
    }
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    for path in [ROOT / "CITATION.cff", *ROOT.glob("notebooks/*.*")]:
        name = path.relative_to(ROOT).as_posix()
        files.append(File.generated(config, name, abs_src_path=str(path)))
    return files


def _moved(name: str) -> str:
    text = (ROOT / name).read_text("utf-8")
    return text.replace("](docs/", "](").replace("](CHANGELOG.md", "](changelog.md")
