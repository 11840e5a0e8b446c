"""Fill in a template of `web`, with the styles and scripts that make it a page of its own."""

import base64
import hashlib
from importlib.resources import files
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

from sovjax.report.chart import COLOURS


def rendered(template: str, *, whole: bool = True, **fields: Any) -> str:
    """Unless `whole`, a fragment with no scripts, for a notebook."""
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_text_of),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    scripts = _scripts() if whole else {}
    return environment.get_template(template).render(
        fields, whole=whole, scripts=scripts, colours=COLOURS
    )


def _scripts() -> dict[str, str]:
    """Each by its hash, which the page's security policy lists so that no other can run."""
    texts = get_plotlyjs(), _text_of("charts.js"), _text_of("result.js")
    return {base64.b64encode(hashlib.sha256(x.encode()).digest()).decode(): x for x in texts}


def _text_of(name: str) -> str:
    return (files("sovjax.report") / "web" / name).read_text("utf-8")
