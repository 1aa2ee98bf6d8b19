"""Compute a stored run again, and compare."""

from uuid import UUID

import numpy as np

from cohortcast.core.errors import Invalid
from cohortcast.core.tidy import Table, all_rows
from cohortcast.runs.computation import no_progress
from cohortcast.server.store.database import Database
from cohortcast.server.store.runs import Kind, StoredRun
from cohortcast.server.workflows.computation import compute, software
from cohortcast.server.workflows.runs import require_succeeded
from cohortcast.server.workflows.table_queries import StoredRows
from cohortcast.stats.arrays import divide
from cohortcast_schemas import Replay


def replay(database: Database, kind: Kind, run_id: UUID) -> Replay:
    """Compare with the stored cells, and not only with the stored hash, so that altered data show.

    Only the tables that the run stored count. One that a later release added is no change.
    """
    with database.reading() as connection:
        run = require_succeeded(connection, kind, run_id)
        table_ids = {
            f"{section}/{name}": table_id for section, tables in run.tables.items() for name, table_id in tables.items()
        }
        # Only the hashes are kept, so that the stored result is not in memory beside the fresh one.
        hashes = {
            name: all_rows(StoredRows(connection, table_id)).content_hash() for name, table_id in table_ids.items()
        }
    try:
        result = compute(database, run, no_progress)
    except Invalid as refusal:
        detail = f"This release refuses the run's data, so do not rely on its stored figures. {refusal.detail}"
        raise Invalid(refusal.code, detail) from None

    fresh = result.tables
    changed = [name for name, stored_hash in hashes.items() if stored_hash != result.table_hashes.get(name)]
    differences = [
        _largest_difference(_stored_table(database, run, table_ids[name]), fresh[name])
        for name in changed
        if name in fresh
    ]
    identical = not changed and result.hash_of(hashes) == run.result_hash
    changed += _upgraded_software(run)

    for role, found in run.inputs.items():
        if isinstance(found, StoredRun):
            upstream = replay(database, "run", found.id)
            identical = identical and upstream.identical
            differences.append(upstream.max_relative_difference)
            changed += [f"inputs/{role}/{name}" for name in upstream.changed]
    return Replay(identical=identical, max_relative_difference=max(differences, default=0.0), changed=changed)


def _stored_table(database: Database, run: StoredRun, table_id: int) -> Table:
    """Read a table again, unless its run was deleted meanwhile."""
    with database.reading() as connection:
        require_succeeded(connection, run.kind, run.id)
        return all_rows(StoredRows(connection, table_id))


def _upgraded_software(run: StoredRun) -> list[str]:
    upgraded = []
    for name, version in (run.software or {}).items():
        if software().get(name) != version:
            upgraded.append("service_version" if name == "cohortcast" else f"libraries/{name}")
    return upgraded


def _largest_difference(before: Table, after: Table) -> float:
    """Find the largest relative difference between two tables' numbers, if they have the same number of rows."""
    largest = 0.0
    if len(before) != len(after):
        return largest
    for name, kind in before.kinds.items():
        if kind == "number" and after.kinds.get(name) == "number":
            size = np.maximum(np.abs(before[name]), np.abs(after[name]))
            differences = divide(np.abs(before[name] - after[name]), size, 0.0)
            largest = max(largest, float(differences.max(initial=0.0)))
    return largest
