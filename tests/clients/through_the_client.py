"""Calls that a generated client once got wrong. test_clients.py runs this where the client can be imported."""

import io
import os
import sys

from cohortcast_client import AuthenticatedClient, models
from cohortcast_client.api.allocations import allocate, delete_allocation, list_allocations, read_allocation
from cohortcast_client.api.publications import draw_edition, look_up_place, publish
from cohortcast_client.api.runs import start_run
from cohortcast_client.api.series import upload_series
from cohortcast_client.types import File

client = AuthenticatedClient(sys.argv[1], token=os.environ["COHORTCAST_KEY"], raise_on_unexpected_status=True)

rows = "place,year,population\n01,2018,90\n01,2019,100\n02,2018,210\n02,2019,200\n"
form = models.UploadSeriesFilesBody(file=File(io.BytesIO(rows.encode()), file_name="two.csv"))
assert upload_series.sync("two", client=client, body=form).version == 1

options = models.BaselineOptions(preset="paper")
run = start_run.sync(client=client, body=models.ConstantRun(model="constant", series="two", options=options), wait=60)
assert run.options["intervals"] == "classic", "the client's own defaults overrode the preset"

publish.sync("two", client=client, body=models.PublicationRequest(run=run.id))
assert look_up_place.sync("two", "01", client=client).last_estimate == 100
assert look_up_place.sync("two", "03", client=client).code == "place_not_found"
assert b"<svg" in draw_edition.sync("two", client=client, place=["01"]).payload.read()

rules = models.Rules(floor=models.Bound(ratio="0.9"), previous=models.RulesPrevious.from_dict({"01": "500"}))
request = models.AllocationRequest(year=2020, pool="1000", rules=rules)
tried = allocate.sync("two", client=client, body=request, dry_run=True)
made = allocate.sync("two", client=client, body=request)
assert [row["amount"] for row in made.rows] == ["450.00", "550.00"]
assert (tried.id.int, tried.rows) == (0, made.rows)
assert made.rules.previous["01"] == "500.00"
assert allocate.sync("two", client=client, body=request) == made
assert read_allocation.sync("two", made.id, client=client) == made
assert [row.id for row in list_allocations.sync("two", client=client).rows] == [made.id]
assert delete_allocation.sync_detailed("two", made.id, client=client).status_code == 204

ages = [f"{first}-{first + 4}" for first in range(0, 85, 5)] + ["85+"]
rows = "place,age,year,population\n"
for place, people in (("01", 100), ("02", 300)):
    rows += "".join(f"{place},{age},{year},{people}\n" for age in ages for year in (2015, 2020))
form = models.UploadSeriesFilesBody(file=File(io.BytesIO(rows.encode()), file_name="ages.csv"))
upload_series.sync("ages", client=client, body=form)
unchanging = models.MunicipalCohortOptions(preset="paper")  # by default, the old live ever longer
by_age = models.MunicipalCohortRun(model="municipal_cohort", series="ages", horizon=1, options=unchanging)
run = start_run.sync(client=client, body=by_age, wait=60)
publish.sync("ages", client=client, body=models.PublicationRequest(run=run.id))
bands = look_up_place.sync("ages", "01", client=client).projections[0].age_bands
assert (bands[1].first, bands[1].last, bands[1].population, bands[-1].last) == (5, 14, 200, None)

weights = [models.AgeWeight(first=5, last=14, weight="1"), models.AgeWeight(first=80, last=None, weight="0.5")]
request = models.AllocationRequest(year=2025, pool="1000", rules=models.Rules(age_weights=weights))
made = allocate.sync("ages", client=client, body=request)
assert [(row["claim"], row["amount"]) for row in made.rows] == [(300, "250.00"), (900, "750.00")]
assert [each.to_dict() for each in made.rules.age_weights] == [each.to_dict() for each in weights]
