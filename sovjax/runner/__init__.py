"""Spread work over cores, devices and machines, and save its progress. It knows no finance.

`rows.map_rows` runs a compiled function over many rows. It is built on `jobs.map_jobs`, which runs
any Python function over many items.
"""
