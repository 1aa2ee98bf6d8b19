"""The service around the library: HTTP, transactions and the queue."""

import gc

# Chosen: imports and tables make millions of objects, which the default collector scans again and again.
# It is set on import, so that it already holds for the imports that follow.
gc.set_threshold(100_000)
