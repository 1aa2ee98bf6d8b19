"""The registry of warnings. Programs rely on the codes, so none is ever renamed or removed.

Every flag (`flags.MEANINGS`) is a warning's code too. A warning's message is written where it is raised, since it
names the cells concerned; the meaning here says when it is raised.
"""

from collections.abc import Iterable

from cohortcast.core import flags
from cohortcast_schemas import Notice

ON_READING = {
    "age_labels": "Ages were respelt.",
    "age_layout_changes": "The age groups differ from one year to another.",
    "ambiguous_sex": "The label M may stand for the other sex than it was read as.",
    "code_and_name": "Two columns were read as a code and its name.",
    "codes_split": "Cells that hold a code and a name were split.",
    "column_joined": "A column of a wide table was joined to the years across it.",
    "column_left_out": "A column of a wide table was left out.",
    "dates": "Dates, or labels with words beside the year, were read as years.",
    "decimal_mark": "The decimal mark was detected.",
    "description_dropped": "The version before had a description that this one lacks.",
    "encoding_guessed": "The text's encoding was guessed.",
    "ended_early": "Some keys have no row in the last year.",
    "gaps": "Some years have no row.",
    "labels_filled": "Empty labels were taken from the row above.",
    "missing_marks": "Marks in place of numbers were read as missing.",
    "missing_values": "Some rows have no value.",
    "mixed_units": "The rows are in different units.",
    "new_keys": "Added rows bring keys that the series lacked.",
    "nil_marks": "A mark for nil was read as a number, or as missing.",
    "no_figures": "Rows or columns with no figure were left out.",
    "notes": "Notes beside the table were set aside, or a quoted cell seems to hold rows.",
    "odd_years": "The years look like codes.",
    "periods": "Periods, or fiscal, school or mid-year labels, were read as years.",
    "place_chosen": "One of several dimensions was taken for the place.",
    "place_joined": "Several columns were joined into the place's code.",
    "places_overlap": "Some places, or other values of a key, may count the same people.",
    "publisher_flags": "A publisher's flags were set aside.",
    "recode_not_kept": "A value is both replaced and produced by recode, so filters and additions do not follow it.",
    "recode_unused": "The parameter recode names a value that no row has.",
    "repeated_rows": "Exact copies of other rows were left out.",
    "role": "A column's role was detected.",
    "row_names": "A first column with no header was read as the rows' names.",
    "scale_carried": "A DataFrame was changed after it was read, and keeps the scale that it was read with.",
    "scale_changed": "Added rows state a scale, which now applies to the earlier rows too.",
    "scale_lost": "A DataFrame has a new column with no scale, in place of one that had a scale.",
    "sex_labels": "Sexes were respelt.",
    "shared_names": "Several places have one name.",
    "sheet": "One of several sheets, or a file in a zip, was chosen.",
    "territory_changed": "A year is given for two territories, and the new one was kept.",
    "thousands_mark": "A mark in numbers was read as separating thousands.",
    "time_zone": "Times with a zone were read as they are written.",
    "total_rows": "Totals with no year were left out.",
    "totals": "Some rows sum others.",
    "totals_unmarked": "Some rows look like sums, and were not marked as totals.",
    "uneven_codes": "Codes differ in length, as when a spreadsheet drops leading zeros.",
    "unfinished_file": "The file seems to be cut off.",
    "unit_in_title": "The file names a scale that the upload does not state.",
    "unit_multiplier": "The file gives an unusual multiplier.",
    "unreadable_ages": "Some labels of age are no ages.",
    "withheld_counts": "Small counts were withheld, and are read as being under the publisher's bound.",
    "value_name": "The value column's name was detected.",
}
ON_SELECTING = {
    "input_aligned": "A further input was summed, converted or taken to be of the series' population.",
    "labels_carried": "Empty labels were taken from the year before.",
    "left_out": "Some keys get no forecast.",
    "odd_year": "One year is off the others' step.",
    "one_sex": "A population or an input is of one sex alone.",
    "other_population": "An input is that of another population.",
    "reference_dates_differ": "The series and an input, or a file's dates, refer to different days of the year.",
    "totals_left_out": "Rows that sum others were left out.",
    "keys_summed": "The rows were summed over keys that the model does not use.",
    "years_trimmed": "The last years have no value, so the forecast starts earlier.",
}
OF_ASSUMPTIONS = {
    "future_assumed": "An input's years after the base were used as the user's assumptions.",
    "future_ignored": "An input has years after the base, which were not used.",
    "long_term_decline_assumed": "The forecast rests on the default long-term decline of death rates.",
    "interventions_applied": "`auto` found unusual years, and they were applied.",
    "intervention_unused": "An intervention could not be applied, or has no bearing on the forecast.",
    "shock_fades": "The series ends inside a pulse, and the forecast takes it to pass.",
    "targets_applied": "The central path was bent to the user's targets, and the intervals moved with it.",
    "targets_disagree": "Targets move the sexes and not their total, or the reverse.",
    "too_short_to_search": "`auto` had too few years to look for unusual ones.",
    "unusual_years": "Some years look like a pulse or a step, and were fitted as ordinary ones.",
}
BY_AGE = {
    "ages_left_out": "The population has ages that are in no group of the series.",
    "ages_limited": "Some ages were pooled or left out.",
    "ages_summed": "Age groups that differ between years or inputs were summed to the groups that they share.",
    "doubtful_zeros": "Unlikely zeros were read as missing.",
    "empty_age_pooled": "An age with no deaths shares its neighbour's rate.",
    "exposure_replaced": "The input exposure was used in place of the series' own column.",
    "implausible_lifespan": "The death rates are too low to be those of all causes.",
    "many_zeros": "The stand-ins for zeros distort the rates.",
    "missing_cells": "Missing cells were filled in.",
    "open_group_assumed": "The top age group was taken to be open.",
    "open_group_closed": "An open age group was taken to be closed.",
    "population_certain": "The population's run has no joint paths, so it was taken as certain.",
    "population_differs": "The population is unlike the series' own people.",
    "probabilities_converted": "Probabilities of dying were converted to death rates.",
    "rates_scaled": "The rates are not per person.",
    "sparse_counts": "Many cells have no event, so the rates were smoothed.",
    "unknown_ages_spread": "Events of unknown age were spread over the known ages, pro rata.",
    "zero_cells": "Zeros were replaced by stand-ins.",
    "zero_deaths": "Cells with no deaths count as half a death.",
}
OF_MORTALITY_AND_FERTILITY = {
    "bx_changes_sign": "Some ages move against the others.",
    "decline_capped": "The latest changes of some death rates are too fast to last, and were limited.",
    "effects_not_estimated": "Some years or cohorts have too few deaths for an effect of their own.",
    "explosive_var": "The vector autoregression is explosive.",
    "forecast_constrained": "The best fit's forecast ran off the trend, so a constrained fit gives the forecast.",
    "forecast_off_trend": "The forecast of some ages ends far from where their past trend would lead.",
    "last_years_off_trend": "The forecast starts from years that lie far off the trend before them.",
    "no_life_table": "The rates stop too young for a life table.",
    "not_adjusted": "The index could not be adjusted.",
    "penalised_fit": "The deaths are too few for a finite Poisson fit.",
    "read_as_proportions": "The values were modelled as proportions.",
    "too_young_for_structure": "A structure for older ages was fitted to young ones.",
    "young_open_group": "The open age group starts too young for a sound life table.",
}
OF_PROJECTIONS = {
    "ages_split": "An input's age groups were split into the population's finer ones.",
    "births_by_sex": "The sexes of an input of fertility were read as the children's, or as the parents'.",
    "fixed_schedule": "Rates from a series are held fixed, and taken as certain.",
    "generation_length_assumed": "The length of a generation is an input, and no estimate.",
    "input_stale": "An input's run was fitted to earlier years than the base.",
    "migration_estimated": "Net migration was estimated from the population's change.",
    "migration_given": "Net migration is as given, and taken as certain.",
    "migration_netted": "Net migration is the immigrants less the emigrants, or one of them alone.",
    "migration_spread": "A total of migrants was spread over the ages or the sexes.",
    "no_migration": "Nobody moves in or out.",
    "period_totals": "Counts by periods of several years were read as their totals, or as one year's.",
    "unusual_sex_ratio": "The sex ratio at birth is one that no population has.",
}
OF_HOUSEHOLDS = {
    "absent_rows": "Positions with no value count as 0.",
    "cohorts_not_followed": "The ages or the years do not allow cohorts to be followed.",
    "doubtful_proportions": "The values lie between 0 and 1, but seem to be no shares of people, or in another scale.",
    "no_total": "The households cannot be summed.",
    "small_counts": "Most counts are small, so chance drives the trends.",
}
OF_PLACES = {
    "area_total_missing": "Some years have no control total.",
    "census_seam": "Most places jump in one year, as when a census re-bases the estimates.",
    "control_total_differs": "The control total is unlike the places' sum.",
    "new_places": "Future boundary changes make new places.",
    "no_intervals": "There are no intervals.",
    "not_additive": "The values are no counts, so their sums mean nothing.",
    "taken_as_dissolved": "A place whose rows go on without figures was taken as dissolved.",
    "unknown_places": "The boundary changes name places that the series lacks.",
    "usual_intervals": "The history is too short to fit the intervals to, so they are those of other places.",
}
OF_BACKTESTS = {
    "candidate_flattered": "Cells were left out because of one candidate, which flatters its scores.",
    "cells_left_out": "Some cells could not be scored.",
    "conditional_scores": "The forecasts were told the future that an input states.",
    "horizon_cut": "The data end within the horizon of some origins.",
}
OF_ALLOCATIONS = {
    "independent_draws": "The intervals take the places' errors as independent.",
    "no_claim": "Some places have nobody of the ages that count.",
    "no_population": "Some places are paid nothing, since they have no people.",
    "no_previous_amount": "Some places have no previous amount.",
    "not_estimated": "Some places are paid nothing, since they have no figure for that year.",
    "not_population": "The figures are not known to be of persons.",
    "previous_boundaries": "Some places' boundaries changed since their previous amounts.",
    "previous_not_used": "Some previous amounts are of places with no people.",
    "rounded_to_nothing": "Some places are paid nothing, since their parts are under the unit of payment.",
}
MEANINGS = {
    **flags.MEANINGS,
    **ON_READING,
    **ON_SELECTING,
    **OF_ASSUMPTIONS,
    **BY_AGE,
    **OF_MORTALITY_AND_FERTILITY,
    **OF_PROJECTIONS,
    **OF_HOUSEHOLDS,
    **OF_PLACES,
    **OF_BACKTESTS,
    **OF_ALLOCATIONS,
}

# An allocation repeats every warning of its run but these, so that a new warning is repeated until it is listed here.
# Each tells of a past that the model has dealt with, and casts no doubt on who is paid or how much.
NOT_BEARING_ON_MONEY = frozenset({"gap", "census_seam", "boundary_restated"})


def notice(code: str, message: str) -> Notice:
    """Make a warning. Its code must be registered above."""
    if code not in MEANINGS:
        raise KeyError(f"The warning {code!r} is not registered in {__name__}.")
    return Notice(code=code, message=message)


def bearing_on_money(warnings: Iterable[Notice]) -> list[Notice]:
    """Keep those of a run's warnings that an allocation must repeat."""
    return [warning for warning in warnings if warning.code not in NOT_BEARING_ON_MONEY]
