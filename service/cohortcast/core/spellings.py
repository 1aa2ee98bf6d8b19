"""The standard spellings of sexes and ages, and the spellings that a series was read with."""

from collections.abc import Collection, Mapping, Sequence

from cohortcast.core.age_labels import OPEN_GROUP, last_age_after_dash, open_group_above, parse_age, standard_age
from cohortcast.core.age_phrases import ages_in_phrases
from cohortcast.core.errors import Invalid
from cohortcast.core.words import TOTAL_LABELS, TOTAL_WORDS, folded, folded_words, word_list

# For each key, the standard label that each of a file's own labels became.
Spellings = Mapping[str, Mapping[str, str]]

SEXES = {
    "female": folded_words(
        "female, females, f, w, k, v, women, woman, kvinnor, kvinner, kvinder, vrouwen, frauen, weiblich, femmes, "
        "mujeres, mulheres, feminino, femmine, naiset, kvinna, kvinne, kvinde, konur, vrouw, frau, femme, féminin, "
        "mujer, femenino, mulher, femmina, donne, dones, nainen, naised, sievietes, moterys, kobiety, ženy, ženske, "
        "žene, nő, nők, femei, γυναίκες, θήλεις, женщины, жени, 女, 女性, 여, 여자, 여성"
    ),
    "male": folded_words(
        "male, males, m, h, men, man, menn, mænd, mannen, männer, männlich, hommes, hombres, varones, homens, "
        "masculino, maschi, miehet, mann, mand, karlar, homme, masculin, hombre, varón, homem, maschio, uomini, homes, "
        "mies, mehed, vīrieši, vyrai, mężczyźni, muži, moški, muškarci, férfi, férfiak, bărbați, άνδρες, "
        "άρρενες, мужчины, мъже, 男, 男性, 남, 남자, 남성"
    ),
    "total": folded_words(
        "t, both, both sexes, persons, ambos sexos, båda könen, all sexes, both genders, all genders, all people, "
        "begge kjønn, begge køn, køn i alt, alls, beide geschlechter, mannen en vrouwen, men and women, "
        "males and females, les deux sexes, deux sexes, ambos los sexos, ambos os sexos, hm, molemmat sukupuolet, "
        "mehed ja naised, pavisam, vyrai ir moterys, 男女計, 男女, 計, 계, 전체"
    ),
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


def as_held(key: str, labels: Sequence[str], held: Collection[str], known: Spellings | None = None) -> list[str]:
    """Respell labels as a series holds them. It may have been stored before its own spellings could be read."""
    standard = standard_labels(key, labels, known)
    if all(label in held for label in standard):
        return standard
    stored = [label for label in held if label is not None]
    by_standard = dict(zip(standard_labels(key, stored, known), stored, strict=True))
    respelt = []
    for written, label in zip(labels, standard, strict=True):
        if label in held:
            respelt.append(label)
        elif written in held:
            respelt.append(written)
        else:
            respelt.append(by_standard.get(label, label))
    return respelt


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
    in_phrases = ages_in_phrases(labels)
    ages = []
    for label in labels:
        age = standard_age(label) or label
        ages.append(settled.get(age) or in_phrases.get(label, age))

    ends = _ends_settled_by_others(ages)
    return [ends.get(age, age) for age in ages]


def _ends_settled_by_others(ages: Sequence[str]) -> dict[str, str]:
    """Read the labels of the lowest and the highest group whose meaning depends on the groups between them."""
    spans = [span for age in ages if (span := parse_age(age))]
    starts = sorted({span.first for span in spans})
    if len(starts) < 2:
        return {}

    # As the lowest age, 12- means "and under". As the highest, 100- means "and over".
    ends = {f"{starts[-1]}-": f"{starts[-1]}+"}
    if open_group := open_group_above(spans):
        ends[OPEN_GROUP] = open_group
    for age in ages:
        if starts[0] > 1 and last_age_after_dash(age) == starts[0] - 1:
            ends[age] = f"0-{starts[0] - 1}"
    return ends


def read_alike(first: Spellings, second: Spellings) -> bool:
    """Tell whether two series' spellings give the same meaning to the initials that differ between languages."""
    initials = (["M"], ["V"])
    try:
        return all(standard_labels("sex", each, first) == standard_labels("sex", each, second) for each in initials)
    except Invalid:
        return first == second
