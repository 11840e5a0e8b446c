import runpy
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[1] / "docs"


@pytest.fixture(scope="module")
def hooks():
    for library in ("mkdocs", "latex2mathml", "nbformat"):
        pytest.importorskip(library)
    return runpy.run_path(str(DOCS / "site_hooks.py"))


def rendered(hooks, text):
    from markdown import markdown

    return hooks["on_page_content"](
        markdown(hooks["on_page_markdown"](text), extensions=["fenced_code"])
    )


def test_formulas_become_mathml_and_other_dollars_stay(hooks):
    page = rendered(
        hooks, "Pay $1 or $2 if $`a_i < b_i`$, from `$HOME`.\n\n```math\n\\frac{x_1}{y_1}\n```\n"
    )
    assert page.count("<math") == 2 and page.count("<msub>") == 4 and "<mfrac>" in page
    assert "Pay $1 or $2" in page and "<code>$HOME</code>" in page


def test_a_mistyped_command_stops_the_build(hooks):
    with pytest.raises(hooks["PluginError"], match="sigmma"):
        rendered(hooks, "The vol is $`\\sigmma`$.")


@pytest.mark.parametrize(
    ("in_repository", "on_site"), [("", ""), ("../", ""), ("../../", "../")], ids=str
)
def test_a_link_to_a_notebook_goes_to_its_page(hooks, in_repository, on_site):
    link = f"[it]({in_repository}notebooks/a-b.ipynb)"
    assert hooks["on_page_markdown"](link) == f"[it]({on_site}notebooks/a-b.md)"


@pytest.mark.slow
def test_the_script_draws_every_committed_figure(tmp_path):
    import jax

    script = runpy.run_path(str(DOCS / "draw_figures.py"))
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        for draw in script["FIGURES"]:
            script["save"](draw, tmp_path)
    assert {x.name for x in tmp_path.iterdir()} == {x.name for x in (DOCS / "figures").iterdir()}
