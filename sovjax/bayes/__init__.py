"""Bayesian estimation of any model, under the likelihood that it is fitted with.

1. `posteriors` gives each country's lane of a `Problem` its priors, as one of the `models`.
2. `modes` finds each posterior's maxima, where sampling starts.
3. `chains` runs NUTS, or `approximate` draws from a normal.
4. `predictive` maps the likelihood's outputs over the draws, and `tables` describes them.

`sampler.sample_countries` runs these steps, and is the place to start reading.
"""
