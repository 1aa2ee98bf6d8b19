"""Describe a table that was read: its totals, what its columns measure, and what it inherits from a version before."""

from collections.abc import Mapping

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.notices import notice
from cohortcast.core.quantities import settle_quantities, stated_quantities
from cohortcast.core.series import SeriesDescription
from cohortcast.core.tidy import YEAR, year_step
from cohortcast.core.units import scale_of
from cohortcast.files.meaning import totals
from cohortcast.files.reading import Upload
from cohortcast.files.review import coded_ages, review
from cohortcast.files.time_description import TIME_FIELDS, changes_a_projection, describe_time, was_stated
from cohortcast_schemas import Notice, Quantity
from cohortcast_schemas.series import Description, ReadingOptions

SMALLEST_MULTIPLE = 1000  # a title's "per cent" is more often about another column than about the whole table
LONGEST_TITLE_QUOTED = 100  # Chosen: a line of a message
# Added rows must agree with the series in these.
MEANING_OF_FIGURES = ("unit", "reference_date", "open_age", "period_years")


def describe_upload(
    read: Upload,
    options: ReadingOptions,
    stated: Description,
    before: SeriesDescription | None = None,
    *,
    continues: bool = False,
    known: Mapping[str, Quantity] | None = None,
) -> SeriesDescription:
    """Describe an upload.

    `before` is the latest version, and `continues` says that the upload is that version with rows added or removed.
    `known` has the quantities of columns that a model made.
    """
    table = read.table
    content_hash = table.content_hash()
    found_totals, doubts = totals.find_totals(table, options.totals, read.lines)
    if before is not None and continues and not options.totals:
        found_totals = totals.carried_over(before.totals, found_totals, read.added_keys)
    warnings = [*read.warnings, *totals.notices(found_totals), *doubts, *coded_ages(found_totals), *review(table)]

    # A new table may be in another unit, so only the same table or a continuation inherits the description.
    fields = dict.fromkeys(Description.model_fields)
    certain: dict[str, Quantity] = {}
    inherited = None
    if before is not None and (continues or before.content_hash == content_hash):
        inherited = before
        read.reading.withheld_under |= before.reading.withheld_under
        fields = before.model_dump(include=set(fields))
        certain = _lasting_quantities(before, stated)
    stated_fields = stated.model_dump(exclude_none=True)
    time = describe_time(read.reading, stated_fields, inherited, continues=continues)
    fields |= stated_fields | time.fields
    warnings += time.warnings
    certain |= known or {}
    certain |= stated_quantities(options.quantity, table.values, read.reading.renamed)
    quantities = settle_quantities(
        table.values, fields["unit"], stated=certain, renamed=read.reading.renamed, table=table
    )

    if not fields["unit"] and all(quantity.scale == 1 for quantity in quantities.values()):
        warnings += _unit_in_title(read.reading.titles)
    if before is not None:
        warnings += _dropped_since(before, fields, quantities)
    if before is not None and continues:
        warnings += _rescaled_since(before, quantities)
    return SeriesDescription.model_validate(
        {
            "content_hash": content_hash,
            "keys": table.keys,
            "labels": table.labels,
            "values": table.values,
            "quantities": quantities,
            "first_year": int(table[YEAR].min()),
            "last_year": int(table[YEAR].max()),
            "step": year_step(table[YEAR]),
            "row_count": len(table),
            "key_count": len(table.key_starts()),
            "totals": found_totals,
            "reading": read.reading.model_copy(update={"inferred": time.inferred}),
            "changes": None,
            "warnings": warnings,
            **fields,
        }
    )


def require_same_meaning(before: SeriesDescription, stated: Description) -> None:
    """Refuse added rows whose description contradicts what was stated of the series."""
    for field in MEANING_OF_FIGURES:
        theirs = getattr(stated, field)
        ours = getattr(before, field)
        if theirs is not None and was_stated(field, before) and theirs != ours:
            raise Invalid(
                "description_differs",
                f"The series' {field} is {ours!r}, and these rows have {theirs!r}. Convert them, or replace the whole "
                "series with PUT.",
            )


def _lasting_quantities(before: SeriesDescription, stated: Description) -> dict[str, Quantity]:
    """Keep the quantities that the names and the unit alone do not give. Only a new unit with a scale rescales them."""
    derived = settle_quantities(before.values, before.unit)
    has_new_scale = stated.unit != before.unit and scale_of(stated.unit) != 1
    lasting = {}
    for column, quantity in before.quantities.items():
        if quantity == derived[column]:
            continue
        scale_came_from_unit = quantity.scale == derived[column].scale and stated.unit not in (None, before.unit)
        if has_new_scale or scale_came_from_unit:
            lasting[column] = Quantity(kind=quantity.kind, subject=quantity.subject, basis=quantity.basis)
        else:
            lasting[column] = quantity
    return lasting


def _unit_in_title(titles: list[str]) -> list[Notice]:
    scaled = [title for title in titles if scale_of(title) >= SMALLEST_MULTIPLE]
    if not scaled:
        return []
    quoted = scaled[0][:LONGEST_TITLE_QUOTED]
    message = f"The file says {quoted!r}. If the figures are scaled so, state it, as in unit=thousands"
    return [notice("unit_in_title", message)]


def _dropped_since(
    before: SeriesDescription, fields: Mapping[str, object], quantities: Mapping[str, Quantity]
) -> list[Notice]:
    lost = [field for field, value in fields.items() if value is None and _is_missed(field, before)]
    for column, quantity in quantities.items():
        earlier = before.quantities.get(column)
        if earlier is not None and earlier.basis == "stated" and quantity.basis != "stated":
            lost.append(f"the quantity of {column}")
    if not lost:
        return []
    message = f"The version before stated {listing(lost)}, and this one does not. Give them again if they hold."
    return [notice("description_dropped", message)]


def _is_missed(field: str, before: SeriesDescription) -> bool:
    """Tell whether the loss of a field is worth a warning: somebody stated it, or a run would differ without it."""
    return was_stated(field, before) or (field in TIME_FIELDS and changes_a_projection(field, getattr(before, field)))


def _rescaled_since(before: SeriesDescription, quantities: Mapping[str, Quantity]) -> list[Notice]:
    rescaled = [
        column
        for column, quantity in quantities.items()
        if column in before.quantities and before.quantities[column].scale != quantity.scale
    ]
    if not rescaled:
        return []
    message = (
        f"The scale of {listing(rescaled)} has changed, and now applies to the earlier rows too, which were not "
        "converted. If they are in another scale, replace the whole series with PUT."
    )
    return [notice("scale_changed", message)]
