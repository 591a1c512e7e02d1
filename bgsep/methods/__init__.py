"""Background models, and the `Separator` that fronts them. Nothing here touches a file."""

import os

# By default an idle OpenMP thread spins for many milliseconds, which is ruinous once anything else wants its
# core. This is 1 to 3 ms: enough to bridge the gaps within a frame. OpenMP reads it when torch is imported.
if "OMP_WAIT_POLICY" not in os.environ:
    os.environ.setdefault("GOMP_SPINCOUNT", "60000")
