"""Small example series. All are simulated by `examples/simulate.py`, and describe no real place."""

from typing import Any

SOURCE = "Simulated for cohortcast; no real place."

DESCRIPTIONS: dict[str, dict[str, Any]] = {
    "towns": {"unit": "persons", "reference_date": "01-01", "source": SOURCE},
    "town-ages": {"unit": "persons", "reference_date": "01-01", "source": SOURCE},
    "births": {"unit": "births", "source": SOURCE},
    "mortality": {"source": SOURCE},
    "pandemic": {"source": SOURCE},
    "fertility": {"unit": "births per woman", "source": SOURCE},
    "symptoms": {"unit": "persons", "source": SOURCE},
    "state": {"unit": "persons", "source": SOURCE},
    "survival": {"source": SOURCE},
    "headship": {"source": SOURCE},
    "positions": {"unit": "persons", "source": SOURCE},
    "population": {"unit": "persons", "source": SOURCE},
}
