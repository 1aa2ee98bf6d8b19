"""The standard spellings of sexes and ages, and the spellings that a series was read with."""

import re
from collections.abc import Mapping, Sequence

from cohortcast.core.age_labels import standard_age
from cohortcast.core.errors import Invalid
from cohortcast.core.words import TOTAL_LABELS, TOTAL_WORDS, folded, word_list

# For each key, the standard label that each of a file's own labels became.
Spellings = Mapping[str, Mapping[str, str]]

SEXES = {
    "female": word_list(
        "female, females, f, w, k, v, women, woman, kvinnor, kvinner, kvinder, vrouwen, frauen, weiblich, femmes, "
        "mujeres, mulheres, feminino, femmine, naiset"
    ),
    "male": word_list(
        "male, males, m, h, men, man, menn, mænd, mannen, manner, mannlich, hommes, hombres, varones, homens, "
        "masculino, maschi, miehet"
    ),
    "total": word_list("t, both, both sexes, persons, ambos sexos, bada konen"),
}
# Where men are spelt so, M stands for mujeres or mulheres.
IBERIAN_MALES = word_list("h, hombres, homens, v, varones")


def sex_named(text: str) -> str | None:
    """Give `female`, `male` or `total` for a usual spelling of one, and None for anything else."""
    plain = folded(text)
    if plain in TOTAL_LABELS or TOTAL_WORDS & set(plain.split()):
        return "total"
    for sex, spellings in SEXES.items():
        if plain in spellings:
            return sex
    return None


def standard_labels(key: str, labels: Sequence[str], known: Spellings | None = None) -> list[str]:
    """Respell one key's labels. `known` has the spellings of the series that they filter, or are added to."""
    own = (known or {}).get(key, {})
    if key == "age":
        return _standard_ages(labels, own)
    if key == "sex":
        return _standard_sexes(labels, own)
    return [own.get(label, label) for label in labels]


def meaning_of_m(labels: Sequence[str], known: Mapping[str, str]) -> str | None:
    """Tell whether M stands for male or for mujeres, or return None if nothing shows it.

    The labels beside the M decide. Failing that, `known` does: the series' own spellings of the sexes.
    """
    beside = {}
    for label in labels:
        # The standard labels belong to no language, so they say nothing about M.
        if folded(label) != "m" and label not in SEXES:
            beside[folded(label)] = _standard_sex(label, known)
    if "h" in beside:
        return "female"
    if sex := _m_among(beside):
        return sex

    of_series = {folded(label): sex for label, sex in known.items()}
    if "m" in of_series:
        return of_series["m"]
    if len(_sexes_with_initial("m", of_series)) > 1:
        raise Invalid(
            "ambiguous_sex",
            "The series has spelt both sexes with an M, so M could be either. Write male or female in its place.",
        )
    return _m_among(of_series)


def _m_among(spellings: Mapping[str, str]) -> str | None:
    """Infer the meaning of M from other spellings of the sexes, which are given folded."""
    with_m = _sexes_with_initial("m", spellings)
    if len(with_m) == 1:
        return with_m.pop()
    if "female" in spellings.values():
        return "male"
    if any(spellings.get(word) == "male" for word in IBERIAN_MALES):
        return "female"
    return None


def _sexes_with_initial(initial: str, spellings: Mapping[str, str]) -> set[str]:
    """Find which of the two sexes are spelt with this first letter."""
    sexes = {sex for label, sex in spellings.items() if folded(label).startswith(initial)}
    return sexes & {"female", "male"}


def _standard_sexes(labels: Sequence[str], known: Mapping[str, str]) -> list[str]:
    sexes = []
    for label in labels:
        if folded(label) == "m":
            sexes.append(meaning_of_m(labels, known) or "male")
        else:
            sexes.append(_standard_sex(label, known))
    return sexes


def _standard_sex(label: str, known: Mapping[str, str]) -> str:
    """Respell any label but M. A V is for vrouwen, unless the series has it for varones."""
    if label in known:
        return known[label]
    if folded(label) == "v" and _sexes_with_initial("v", known) == {"male"}:
        return "male"
    return sex_named(label) or label


def _standard_ages(labels: Sequence[str], known: Mapping[str, str]) -> list[str]:
    # What the series made of "100- years" holds for "100-" too.
    settled = {standard_age(label) or label: age for label, age in known.items()}
    ages = []
    for label in labels:
        age = standard_age(label) or label
        ages.append(settled.get(age, age))

    starts = {int(number[0]) for age in ages if (number := re.match("[0-9]{1,3}", age))}
    if len(starts) < 2:
        return ages
    # As the lowest age, 12- means "and under". As the highest, 100- means "and over".
    highest = max(starts)
    return [f"{highest}+" if age == f"{highest}-" else age for age in ages]


def read_alike(first: Spellings, second: Spellings) -> bool:
    """Tell whether two series' spellings give the same meaning to the initials that differ between languages."""
    initials = (["M"], ["V"])
    try:
        return all(standard_labels("sex", each, first) == standard_labels("sex", each, second) for each in initials)
    except Invalid:
        return first == second
