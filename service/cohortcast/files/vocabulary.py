"""The usual spellings of column names, years, sexes, ages and totals."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple


def folded(text: str) -> str:
    """Lower case, no accents, and single spaces in place of punctuation."""
    letters = (letter for letter in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", "".join(letters)))


def _words(listed: str) -> tuple[str, ...]:
    return tuple(word.strip() for word in listed.split(","))


# Within a list, an earlier spelling wins.
SPELLINGS = {
    "year": _words(
        "year, years, yr, calendar year, time period, time, period, perioden, periode, jaar, jahr, annee, anno, ano, "
        "ar, aar, vuosi, rok, tid, date, ref date, reference date, datum"
    ),
    "sex": _words("sex, gender, geslacht, geschlecht, sexe, sexo, sesso, kon, kjonn, kjønn, køn, sukupuoli"),
    "age": _words(
        "age, age group, agegroup, age groups, ages, age class, age band, agegrp, leeftijd, alter, altersgruppe, "
        "alder, edad, idade, faixa etaria, eta, ika"
    ),
    "position": _words("position, household position"),
    "population": _words(
        "population, pop, popestimate, population estimate, total population, inhabitants, residents, folkmangd, "
        "folkmangden, befolkning, bevolking, inwoners, bevolkerung, einwohner, poblacion, populacao, popolazione"
    ),
    "births": _words("births, live births, geboorten, geburten, naissances, nacimientos, nascimentos, fodda"),
    "deaths": _words("deaths, overledenen, sterbefalle, deces, defunciones, obitos, doda"),
    "exposure": _words("exposure, exposures, exposure to risk, person years"),
    "rate": _words("rate, rates, asfr, death rate, death rates, mortality rate, fertility rate, fertility rates"),
    "value": _words("value, obs value"),
}
PLACE_CODES = _words(
    "place code, place id, geoid, geo id, fips, municipality code, kommunkod, gemeentecode, ags, area code, "
    "geography code, geo code, county code, region code, country code, geo, ref area, code, kod, codigo"
)
PLACE_NAMES = _words(
    "name, place name, municipality, municipality name, kommun, kommune, municipio, gemeente, gemeinde, commune, "
    "comune, county city, kunta, local authority, lga, city, town, village, area name, geo labels, geography, "
    "nombre, nome, namn, naam, district, "
    "county, county name, region, region name, regio s, province, state, country name, country, location, area, "
    "geographic area, alue, territorio, bundesland"
)
PARENTS = _words("parent, county, county name, lan, fylke, province, provincia, provincie, region, state, uf")
KINDS_OF_COUNT = {*_words("census, estimate, estimates, est, base, revised, provisional, preliminary, final, p, r, e")}
# With SDMX's code for "nothing to note".
FLAG_COLUMNS = {"obs flag": "", "obs status": "A", "conf status": "F"}
SEXES = {
    "female": _words(
        "female, females, f, w, k, v, women, woman, kvinnor, kvinner, kvinder, vrouwen, frauen, weiblich, femmes, "
        "mujeres, mulheres, feminino, femmine, naiset"
    ),
    "male": _words(
        "male, males, m, h, men, man, menn, mænd, mannen, manner, mannlich, hommes, hombres, varones, homens, "
        "masculino, maschi, miehet"
    ),
    "total": _words("t, both, both sexes, persons, ambos sexos, bada konen"),
}
TOTAL_WORDS = {
    *_words(
        "total, totals, totaal, totalt, totale, subtotal, insgesamt, gesamt, ensemble, summa, samtliga, yhteensa, "
        "ogo\u0142em, zusammen"
    )
}
TOTAL_LABELS = {
    *_words(
        "all, all ages, all areas, all persons, tot, sum, i alt, riket, hele landet, hela landet, whole country, "
        "koko maa, statewide, nationwide"
    ),
    *TOTAL_WORDS,
}
GROUPS_OF_PLACES = re.compile(
    r"all|(of which|davon|darunter|darav|dont|waarvan) .*|.* (incorporated|tot)"
    r"|world|(eu|ea|eea) ?[0-9]{2}( .*)?|efta|oecd( members)?|(euro area|european union)( .*)?"
    r"|(low|middle|high|(low|lower|upper) middle) income"
)

YEAR = r"(?<![0-9])(1[5-9][0-9]{2}|2[01][0-9]{2})(?![0-9])"
WHOLE_YEAR = re.compile(r"([1-9][0-9]{0,3})(?:[.,]0{1,2})?|([12])[,. \u00a0\u202f']([0-9]{3})")
MARKED_YEAR = re.compile(
    r"(1[5-9][0-9]{2}|2[01][0-9]{2})\s*(?:[*\u00b9\u00b2\u00b3]+|\(?[0-9]\)|JJ00|-A1|\(?[a-z]\)?|\[(?:YR[0-9]{4}|\w)\])"
)
PERIOD = re.compile(rf"{YEAR}\s*[-/\u2013]\s*([0-9]{{4}}|[0-9]{{2}})")
MONTH = r"(?:jan|feb|ma[ary]|m\u00e4r|mrt|apr|ma[ij]|mei|ju[nl]|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
DATE = re.compile(
    rf"(?:{YEAR}[-/.][0-9]{{1,2}}[-/.][0-9]{{1,2}}|[0-9]{{1,2}}[-/.][0-9]{{1,2}}[-/.]{YEAR}"
    rf"|(?:[0-9]{{1,2}}(?:st|\.)?[- ]{MONTH}|{MONTH} [0-9]{{1,2}}),?[- ]{YEAR})"
    r"(?:[T ][0-9]{1,2}:[0-9:.]+(?: ?[AP]M|Z|[+-][0-9:]+)?)?",
    re.IGNORECASE,
)

AGE_UNITS = re.compile(r"\b(?:aged?|ages|years? old|years?|yrs?|jaar|jahre?|ans?|a[n\u00f1]os?|\u00e5r|anni)\b\.?")
AGE_OPEN = (
    r"\+|plus|(?:and|or|&|of|en|und|et|ou|y|e|eller|och) "
    r"(?:over|older|above|more|up|ouder|\u00e4lter|mehr|plus|m[a\u00e1]i?s|\u00e4ldre)"
)


class Moment(NamedTuple):
    year: int
    kind: str  # year, date or period
    rest: str = ""  # a date's day and month


def standard_name(header: str) -> str | None:
    plain = folded(header)
    return next((name for name, spellings in SPELLINGS.items() if plain in spellings), None)


def value_named_in(title: str) -> str | None:
    """The one kind of value that a title speaks of."""
    plain = f" {folded(title)} "
    names = [
        name
        for name in ("population", "births", "deaths", "exposure", "rate")
        if any(f" {s} " in plain for s in SPELLINGS[name])
    ]
    is_derived = re.search(r" (per|density|growth|change|share|percent|percentage|ratio|projections?) ", plain)
    return names[0] if len(names) == 1 and not is_derived else None


def moment(text: str) -> Moment | None:
    """A period counts as its first year."""
    if len(text) > 40:
        return None
    if whole := WHOLE_YEAR.fullmatch(text):
        return Moment(int("".join(whole.groups(""))), "year")
    if marked := MARKED_YEAR.fullmatch(text):
        return Moment(int(marked.group(1)), "year")
    if date := DATE.fullmatch(text):
        year = "".join(date.groups(""))
        return Moment(int(year), "date", text.replace(year, "", 1))
    if period := PERIOD.fullmatch(text):
        first, last = period.groups()
        # 2020-03 is a month; 2020/21 is a year that straddles two.
        if int(last) > int(first) or (len(last) == 2 and int(last) == (int(first) + 1) % 100):
            return Moment(int(first), "period")
    return None


def year_in_header(header: str) -> tuple[Moment, str] | None:
    """The year that a header holds, and the words beside it, as in POPESTIMATE2015."""
    years = list(re.finditer(YEAR, header[:200]))
    if (years or MARKED_YEAR.fullmatch(header)) and (found := moment(header)):
        return found, ""
    if not years or len(header) > 200:
        return None
    if (inner := DATE.search(header) or PERIOD.search(header)) and (found := moment(inner.group())):
        span = inner.span()
    elif len(years) == 1 and not re.fullmatch(r"[-+0-9.,eE ]+", header):
        found, span = Moment(int(years[0].group()), "year"), years[0].span()
    else:
        return None
    stem = " ".join(f"{header[: span[0]]} {header[span[1] :]}".split()).strip(" _.,-()[]:")
    return found, "" if folded(stem) in ("x", "y", *SPELLINGS["year"]) else stem


def sex_named(text: str) -> str | None:
    plain = folded(text)
    if plain in TOTAL_LABELS or TOTAL_WORDS & set(plain.split()):
        return "total"
    return next((sex for sex, spellings in SEXES.items() if plain in spellings), None)


def standard_labels(key: str, labels: Sequence[str]) -> list[str]:
    if key == "age":
        ages = [standard_age(label) or label for label in labels]
        starts = {int(found[0]) for age in ages if (found := re.match("[0-9]{1,3}", age))}
        # As the lowest age, 12- means "and under". As the highest, 100- means "and over".
        highest = f"{max(starts)}-" if len(starts) > 1 else None
        return [f"{age[:-1]}+" if age == highest else age for age in ages]
    if key != "sex":
        return list(labels)
    spanish = {"h", "m"} <= {label.lower() for label in labels}  # beside H for hombres, M is for mujeres
    return ["female" if spanish and label.lower() == "m" else sex_named(label) or label for label in labels]


def standard_age(text: str) -> str | None:
    """7, 15-19, 85+, the fertility databases' 12-, or total. None for what is no age."""
    if len(text) > 40:
        return None
    if folded(text) in TOTAL_LABELS or text == "_T":
        return "total"
    plain = re.sub(r"^(?:y|age)_?(?=[0-9]|ge|lt)", "", text.lower()).replace("_", " ")
    plain = " ".join(AGE_UNITS.sub(" ", re.sub(r"(?<=[0-9])(?=[a-z])", " ", plain)).split())
    number = "([0-9]{1,3})"
    if found := re.fullmatch(rf"{number}(?:[.,]0)?( ?-)?", plain):
        return f"{int(found[1])}{'-' if found[2] else ''}"
    if found := re.fullmatch(rf"{number} ?(?:{AGE_OPEN})|(?:ge|>=|\u2265) ?{number}", plain):
        return f"{int(found[1] or found[2])}+"
    if found := re.fullmatch(rf"(?:<|lt|under|less than|menor(?: de)?|unter) ?{number}", plain):
        first, last = 0, int(found[1]) - 1
    elif found := re.fullmatch(
        rf"(?:de )?{number} ?(?:(tot|bis unter|to under)|[-\u2013\u2014]|to|t|a|\u00e0|bis|t/m) ?{number}", plain
    ):
        first, last = int(found[1]), int(found[3]) - bool(found[2])
    else:
        return None
    return None if last < first else str(first) if last == first else f"{first}-{last}"


def is_total(text: str, of_places: bool) -> bool:
    """Among other keys only the bare word counts, since "Total fertility rate" is no total."""
    plain = folded(text)
    if plain in TOTAL_WORDS or text == "_T" or (len(plain) > 3 and plain in TOTAL_LABELS):
        return True
    return of_places and bool(TOTAL_WORDS & set(plain.split()) or GROUPS_OF_PLACES.fullmatch(plain))
