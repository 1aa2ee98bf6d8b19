"""Record the figures of the installed release: `python -m tests.support.record_figures`."""

import gzip
import json
import sys
from pathlib import Path

from tests.support import figure_cases, figures, serving

RELEASES = Path(__file__).parents[1] / "releases"
DIGITS = 12


def record(api):
    series = figure_cases.all_series()
    cases = figure_cases.all_cases()
    player = figures.Player(api, series, cases)
    results = {}
    for case_id, case in cases.items():
        result = player.result(case_id)
        tables = {}
        for name, table in result.tables.items():
            if columns := figures.promised_columns(case, name, table):
                tables[name] = figures.summarise(table, columns)
        results[case_id] = {
            "options": result.options,
            "warnings": sorted({warning["code"] for warning in result.warnings}),
            "tables": json.loads(json.dumps(tables), parse_float=lambda text: float(f"{float(text):.{DIGITS}g}")),
        }
    return {"series": series, "cases": cases, "results": results}


def main():
    with serving.in_process() as api:
        version = api.get("/openapi.json").json()["info"]["version"]
        path = RELEASES / version / "figures.json.gz"
        if path.exists():
            sys.exit(f"The figures of {version} are recorded already. Raise the version first.")
        content = json.dumps(record(api), separators=(",", ":"))
    path.write_bytes(gzip.compress(content.encode(), mtime=0))


if __name__ == "__main__":
    main()
