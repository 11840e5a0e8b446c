"""Prices, risks and hedges of positions, under a fit or a posterior of any model.

`holdings` pairs each country's positions with a `Snapshot`: its model and market on one date.
`book` values them under the model. `marks` chooses the date's quotes, and `marking` shifts the
model to reprice them. `pricing` and `risk` make a fit's tables, and `intervals` a posterior's.
`shocks` reads a what-if, `links` carries it over to other quotes, and `marked_shocks` values it.
`batching` runs every country, draw and scenario through the same few programs.
"""
