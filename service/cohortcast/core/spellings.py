"""The standard spellings of sexes and ages, and the spellings that a series was read with."""

import re
from collections.abc import Mapping, Sequence

from cohortcast.core.age_labels import standard_age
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


def _standard_ages(labels: Sequence[str], known: Mapping[str, str]) -> list[str]:
    ages = [known.get(label) or standard_age(label) or label for label in labels]
    starts = {int(number[0]) for age in ages if (number := re.match("[0-9]{1,3}", age))}
    if len(starts) < 2:
        return ages
    # As the lowest age, 12- means "and under". As the highest, 100- means "and over".
    highest = max(starts)
    return [f"{highest}+" if age == f"{highest}-" else age for age in ages]


def _standard_sexes(labels: Sequence[str], known: Mapping[str, str]) -> list[str]:
    sexes = []
    for label in labels:
        if label.lower() == "m":
            sexes.append(_meaning_of_m(labels, known))
        else:
            sexes.append(known.get(label) or sex_named(label) or label)
    return sexes


def _meaning_of_m(labels: Sequence[str], known: Mapping[str, str]) -> str:
    """Tell whether M stands for male or for mujeres: by the labels beside it, or else by the series' own."""
    beside = {label.lower() for label in labels}
    if "h" in beside:
        return "female"
    if any(sex_named(label) == "female" and not label.startswith(("m", "female")) for label in beside):
        return "male"
    by_initial = {sex for label, sex in known.items() if label.lower().startswith("m")}
    if by_initial == {"female"}:
        return "female"
    return "male"
