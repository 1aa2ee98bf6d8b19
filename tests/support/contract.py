"""Write schemas/openapi.json: `make openapi`."""

import json
from pathlib import Path

from cohortcast.server.api.app import create_app
from cohortcast.server.settings import Settings

PUBLISHED = Path(__file__).parents[2] / "schemas" / "openapi.json"


def current():
    return json.loads(json.dumps(create_app(Settings()).openapi()))


if __name__ == "__main__":
    PUBLISHED.write_text(json.dumps(current(), indent=1) + "\n")
