import pytest

from benchmarks import h100
from benchmarks.results import Row, table

HLO = """\
%fused (x: f64[]) -> f64[] {
  ROOT %inside = f64[] copy(%x)
}

%step (x: f64[]) -> f64[] {
  %a = f64[] fusion(%x), kind=kLoop, calls=%fused
  ROOT %b = f64[] custom-call(%a), custom_call_target="cublas"
}

%test (x: f64[]) -> pred[] {
  ROOT %c = pred[] fusion(%x), kind=kLoop, calls=%fused
}

ENTRY %main.1 (x: f64[]) -> f64[] {
  %d = f64[] while(%x), condition=%test, body=%step, backend_config={"known_trip_count":{"n":"100"}}
  %e = f64[] while(%d), condition=%test, body=%step
  %f = f64[] conditional(%n, %e, %e), branch_computations={%test, %step}
  %g = f64[] call(%f), to_apply=%test
  %h = f64[] bitcast(%g)
  ROOT %i = f64[] copy(%h)
}
"""


def test_launches_count_loops_by_their_rounds_and_a_conditional_by_its_longest_branch():
    launches = h100.count_launches(HLO, rounds=6)
    assert launches == {"%step": 2 * (100 + 6 + 1), "%test": 6 + 1, "%main.1": 1}


@pytest.mark.parametrize(("plugin", "lacking"), [(None, "jax-cuda13-plugin=="), (True, "ptxas")])
def test_it_says_what_to_install(monkeypatch, plugin, lacking):
    monkeypatch.setattr(h100, "find_spec", lambda name: plugin)
    monkeypatch.setenv("PATH", "")
    with pytest.raises(SystemExit, match=lacking):
        h100.use_compiler_only()


def test_a_row_is_held_to_its_limit():
    text = table([Row("Few", 1400, "launches", limit=1500), Row("Many", 17, "GB", limit=16)])
    assert "1500 launches or less: met" in text
    assert "16 GB or less: MISSED" in text
