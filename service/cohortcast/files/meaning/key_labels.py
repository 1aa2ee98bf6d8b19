"""Give sexes and ages their standard labels, and record how the file spelt them."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

from cohortcast.core.age_labels import AgeSpan, parse_age, standard_age
from cohortcast.core.errors import LONGEST_LISTED, listing
from cohortcast.core.spellings import meaning_of_m, sex_named, standard_labels
from cohortcast.core.tidy import Table
from cohortcast.core.words import folded
from cohortcast.files.columns import Column
from cohortcast.files.grid import Grid

FEWEST_MEETING_GROUPS = 2  # Chosen: one such pair may be a slip, or a group that overlaps another
MOST_LABELS_OF_SEX = 4  # Chosen: the two sexes, their total and the unknown
# Spanish and Portuguese headers of the column of sexes, folded.
IBERIAN_HEADERS = ("sexo", "sexos", "genero")


def standardise_labels(grid: Grid, like: Table | None) -> None:
    """Respell the grid's sexes and ages, and add what changed to `grid.reading.spellings`.

    On entry those spellings are the ones of the series that the rows are added to, if there is one.
    """
    if "sex" in grid.columns:
        _standardise_sexes(grid, like)
    if "age" in grid.columns:
        _standardise_ages(grid, like)


def respell_as_series(grid: Grid, like: Table) -> None:
    """Respell the other keys and labels of added rows as `recode` respelt the series' own."""
    for name in (*like.keys, *like.labels):
        if name in grid.columns and name not in ("sex", "age"):
            grid.respell(name, grid.reading.spellings.get(name, {}))


def _standardise_sexes(grid: Grid, like: Table | None) -> None:
    labels = grid.columns["sex"].distinct.tolist()
    of_series = grid.reading.spellings.get("sex", {})
    known = dict(of_series)
    if like is None:  # added rows keep to the spellings that the series was read with
        known = _sexes_among_words(labels) | known
    if header := _iberian_header(grid):
        if any(folded(label) == "v" for label in labels):
            known["V"] = "male"  # varones, and not the Dutch vrouwen
        _warn_of_lone_m(grid, header, labels, known)
    _respell(grid, "sex", known)
    _warn_of_changed_meanings(grid, of_series)


def _sexes_among_words(labels: Sequence[str]) -> dict[str, str]:
    """Read labels such as "Total male residents", if just one of them names each sex."""
    sexes = {label: sex for label in labels if (sex := _sex_among_words(label))}
    return sexes if sorted(sexes.values()) == ["female", "male"] else {}


def _sex_among_words(label: str) -> str | None:
    """Give the one sex that a label of several words names."""
    words = folded(label).split()
    sexes = {sex_named(word) for word in words if len(word) > 1} & {"female", "male"}
    return sexes.pop() if len(words) > 1 and len(sexes) == 1 else None


def _iberian_header(grid: Grid) -> str | None:
    """Give the file's header for the sexes, if it is Spanish or Portuguese."""
    for header, name in grid.reading.renamed.items():
        if name == "sex" and folded(header) in IBERIAN_HEADERS:
            return header
    return None


def _warn_of_lone_m(grid: Grid, header: str, labels: list[str], known: Mapping[str, str]) -> None:
    """Warn where nothing shows whether M is for masculino or for mujeres."""
    has_m = any(folded(label) == "m" for label in labels)
    if not has_m or meaning_of_m(labels, known) is not None:
        return
    message = f"In {header}, M was read as male. If it stands for women (mujeres, mulheres), add recode=sex:M:female"
    grid.decide("ambiguous_sex", message, warn=True)


def _warn_of_changed_meanings(grid: Grid, of_series: Mapping[str, str]) -> None:
    """Warn where added rows use one of the series' own labels for the other sex."""
    for label, before in of_series.items():
        now = grid.reading.spellings["sex"][label]
        if now != before:
            message = (
                f"{label} was read as {now} in these rows, though the series had it for {before}. Filters and "
                f"additions now read it as {now} too. To be safe, write male and female in them."
            )
            grid.decide("ambiguous_sex", message, warn=True)


def _standardise_ages(grid: Grid, like: Table | None) -> None:
    implied = _groups_that_exclude_their_ends(grid) if like is None else _open_ages_with_dash(like)
    _respell(grid, "age", implied | grid.reading.spellings.get("age", {}))


def _groups_that_exclude_their_ends(grid: Grid) -> dict[str, str]:
    """Read 3-6 beside 6-10 as 3-5, where each group ends at the age at which the next begins."""
    spans = {label: span for label in grid.columns["age"].distinct if (span := parse_age(label))}
    in_order = sorted(set(spans.values()), key=lambda span: span.first)
    # The youngest may be "under 3", which has been read as 0-2 already.
    meeting = [younger.last == older.first for younger, older in pairwise(in_order) if younger.first]
    if len(meeting) < FEWEST_MEETING_GROUPS or not all(meeting):
        return {}

    shortened = {}
    for label, span in spans.items():
        if span.last and (span.first or span.last == in_order[1].first):
            shortened[label] = AgeSpan(span.first, span.last - 1).label
    message = f"Each age group ends where the next begins, so its last age was taken as excluded: {listing(shortened)}."
    grid.decide("age_labels", message, warn=True)
    return shortened


def warn_of_unreadable_ages(grid: Grid) -> None:
    """Warn of the labels of age that are no ages, among the rows that are kept."""
    if "age" not in grid.columns:
        return
    unreadable = [label for label in grid.columns["age"].distinct if label and not standard_age(label)]
    if unreadable:
        first = unreadable[0][:LONGEST_LISTED]
        message = (
            f"These are no ages: {listing(unreadable)}. A spreadsheet may have turned groups such as 1-4 into dates. "
            f"Give each its age with recode=age:{first}:AGE, or leave its rows out with where_not=age:{first}"
        )
        grid.decide("unreadable_ages", message, warn=True)


def suggest_standard_key(grid: Grid, name: str) -> None:
    """Warn of a key that seems to hold sexes or ages. It keeps its header, since programs may rely on that."""
    labels = grid.columns[name].distinct.tolist()
    sexes = {_sex_among_words(label) or sex_named(label) for label in labels if len(label) > 1}
    groups = [label for label in labels if not label.isdigit() and parse_age(label)]
    if "sex" not in grid.columns and {"female", "male"} <= sexes and len(labels) <= MOST_LABELS_OF_SEX:
        key = "sex"
    elif "age" not in grid.columns and len(groups) > max(1, len(labels) / 2):
        key = "age"
    else:
        return
    message = f"{name} seems to hold each row's {key}. If so, add rename={name}:{key} for the models to know it."
    grid.decide("role", message, warn=True)


def _open_ages_with_dash(series: Table | None) -> dict[str, str]:
    """Map 100- to 100+ for a series that has 100+, since a row that is added alone has no lower age to show it."""
    if series is None or "age" not in series.keys:
        return {}
    ages = set(series["age"])
    spellings = {}
    for age in ages:
        span = parse_age(age)
        if span and span.is_open and f"{span.first}-" not in ages:
            spellings[f"{span.first}-"] = age
    return spellings


def _respell(grid: Grid, key: str, known: Mapping[str, str]) -> None:
    """Replace one key's labels by the standard ones, and record each that changed, in a cell or in a header."""
    column = grid.columns[key]
    labels = column.distinct.tolist()
    standard = dict(zip(labels, standard_labels(key, labels, {key: known}), strict=True))
    grid.columns[key] = Column.of(standard.values(), column.codes)

    changed = {old: new for old, new in standard.items() if old != new}
    if changed:
        changes = listing(f"{old} as {new}" for old, new in changed.items())
        grid.decide(f"{key}_labels", f"In {key}, these were read: {changes}.")

    for label, header in grid.labels_across.get(key, {}).items():
        final = standard.get(label, label)
        if header != final:
            changed[header] = final
    if changed:
        grid.reading.spellings[key] = grid.reading.spellings.get(key, {}) | changed
