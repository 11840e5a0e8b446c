"""The steps that every model shares. This package names no model.

Data flows one way:

1. `preparation` checks the options and loads a Panel.
2. A model's `ModelSpec` reads each country and builds a `Problem`, with a lane for each independent
   calibration.
3. `calibrate` searches each lane for its `Estimate`.
4. `Problem.outputs` gives the fitted quotes, states and default curves, as arrays.
5. The spec makes tables of those, and `completion` adds what all models report.

`estimation.estimate` runs steps 2 to 5, and is the place to start reading.
"""
