"""Money by age, worked out from a downloaded table with none of the service's code."""

import io
import math
import re
from decimal import Decimal
from fractions import Fraction

import pandas as pd

from tests.support.client import TEXT_COLUMNS, succeeded


def published(api, name, table):
    text = succeeded(api.get(f"/v1/publications/{name}/forecast", params={"table": table, "format": "csv"})).text
    return pd.read_csv(io.StringIO(text), dtype=TEXT_COLUMNS)


def between(cells, first, last):
    ages = cells.age.map({label: int(re.match(r"\d+", label)[0]) for label in cells.age.unique()})
    return cells[ages.between(first, 999 if last is None else last)]


def split_exactly(cells, age_weights, pool):
    """Give each place's claim and amount, by largest remainder, from one year's rows of `population`."""
    claims = dict.fromkeys(cells.place, Fraction(0))
    for each in age_weights:
        for place, rows in between(cells, each["first"], each["last"]).groupby("place"):
            people = math.floor(sum(map(Fraction, rows.forecast)) + Fraction(1, 2))
            claims[place] += people * Fraction(each["weight"])
    cents = {place: Fraction(pool) * 100 * claim / sum(claims.values()) for place, claim in claims.items()}
    whole = {place: math.floor(part) for place, part in cents.items()}
    for place in sorted(cents, key=lambda place: -(cents[place] % 1))[
        : int(Fraction(pool) * 100) - sum(whole.values())
    ]:
        whole[place] += 1
    return [float(claim) for claim in claims.values()], [f"{Decimal(part) / 100:.2f}" for part in whole.values()]
