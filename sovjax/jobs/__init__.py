"""The one way in which every model spreads its work over cores, devices and machines.

`map_rows` and `map_lanes` run a compiled function over many rows. `map_jobs` runs those and other
Python jobs, saves each as it ends and sends them to any workers. `map_batch` is the thread pool.
"""

from sovjax.jobs.lanes import map_lanes
from sovjax.jobs.ledger import map_jobs, or_reason
from sovjax.jobs.rows import map_elements, map_rows, run_compiled
from sovjax.jobs.threads import map_batch, stop_if_abandoned

__all__ = [
    "map_batch",
    "map_elements",
    "map_jobs",
    "map_lanes",
    "map_rows",
    "or_reason",
    "run_compiled",
    "stop_if_abandoned",
]
