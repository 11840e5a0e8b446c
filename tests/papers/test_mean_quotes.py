from sovjax.papers.mean_quotes import match_mean_quotes
from tests.helpers import approx


def test_table_4_prices_table_1():
    mexico, brazil = match_mean_quotes().values()
    # The expected values come from a separate implementation.
    assert [*mexico.state.values()] == approx([0.009, 0.007], abs=1e-3)
    assert [*brazil.state.values()] == approx([0.028, 0.144], abs=1e-3)
    assert [mexico.option_rms, brazil.option_rms] == approx([0.20, 0.18], abs=0.01)
    # Table 3: the model is above the one-year CDS, and below the longer ones.
    for match in (mexico, brazil):
        assert (match.quotes["model"] > match.quotes["market"])[:3].tolist() == [True, False, False]
