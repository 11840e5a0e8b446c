"""Carr and Wu's two models of a currency and its CDS, filtered through time or fitted by date.

Start at `spec.py`. A fit then passes through these modules in turn:

1. `inputs` reads each country and builds the problem, with the parameters in `variants`.
2. `likelihood` runs the filter, whose two equations are in `transition` and `measurement`. Its
   prior is in `prior`, with the numbers that `country_prior` chooses. A fit by date uses `surface`
   instead of all these.
3. `implied` prices the estimates exactly, and `tables` tabulates them.
"""
