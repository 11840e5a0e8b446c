"""Which charts a fit has, in the order shown."""

from sovjax.estimation.procedure import Tables
from sovjax.report.chart import Chart
from sovjax.report.fits import by_date, by_paper, histories
from sovjax.report.fits.quoted import quoted_in


def fit_charts(tables: Tables) -> dict[str, Chart]:
    quoted = quoted_in(tables)
    charts = {
        "market_and_model": histories.market_and_model(tables, quoted),
        "default_probabilities": by_date.default_probabilities(tables),
        "term_structures": by_date.term_structures(tables, quoted),
        "smiles": by_date.smiles(quoted),
        "currency_share": histories.currency_share(tables),
        "states": histories.states(tables),
        "loadings": by_paper.loadings(tables),
        "rich_and_cheap": by_paper.rich_and_cheap(tables),
        "deviations": by_paper.deviations(tables),
        "barriers": by_paper.barriers(tables),
        "premium_surface": by_paper.premium_surface(tables),
        "premium_and_rate": by_paper.premium_and_rate(tables),
        "stocks_and_debt": by_paper.stocks_and_debt(tables),
        "errors": histories.errors(tables),
    }
    return {name: chart for name, chart in charts.items() if chart and chart.panels}
