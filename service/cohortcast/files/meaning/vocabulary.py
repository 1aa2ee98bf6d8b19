"""The usual spellings of column names, years and totals."""

import re
from typing import NamedTuple

from cohortcast.core.words import TOTAL_LABELS, TOTAL_WORDS, folded, word_list

# Within a list, an earlier spelling wins.
SPELLINGS = {
    "year": word_list(
        "year, years, yr, calendar year, time period, time, period, perioden, periode, jaar, jahr, annee, anno, ano, "
        "ar, aar, vuosi, rok, tid, date, ref date, reference date, datum"
    ),
    "sex": word_list("sex, gender, geslacht, geschlecht, sexe, sexo, sesso, kon, kjonn, kjønn, køn, sukupuoli"),
    "age": word_list(
        "age, age group, agegroup, age groups, ages, age class, age band, agegrp, leeftijd, alter, altersgruppe, "
        "alder, edad, idade, faixa etaria, eta, ika"
    ),
    "position": word_list("position, household position"),
    "population": word_list(
        "population, pop, popestimate, population estimate, total population, inhabitants, residents, folkmangd, "
        "folkmangden, befolkning, bevolking, inwoners, bevolkerung, einwohner, poblacion, populacao, popolazione"
    ),
    "births": word_list("births, live births, geboorten, geburten, naissances, nacimientos, nascimentos, fodda"),
    "deaths": word_list("deaths, overledenen, sterbefalle, deces, defunciones, obitos, doda"),
    "exposure": word_list("exposure, exposures, exposure to risk, person years"),
    "rate": word_list("rate, rates, asfr, death rate, death rates, mortality rate, fertility rate, fertility rates"),
    "value": word_list("value, obs value"),
}
PLACE_CODES = word_list(
    "place code, place id, geoid, geo id, fips, municipality code, kommunkod, gemeentecode, ags, area code, "
    "geography code, geo code, county code, region code, country code, geo, ref area, code, kod, codigo"
)
PLACE_NAMES = word_list(
    "name, place name, municipality, municipality name, kommun, kommune, municipio, gemeente, gemeinde, commune, "
    "comune, county city, kunta, local authority, lga, city, town, village, area name, geo labels, geography, "
    "nombre, nome, namn, naam, district, "
    "county, county name, region, region name, regio s, province, state, country name, country, location, area, "
    "geographic area, alue, territorio, bundesland"
)
PARENTS = word_list("parent, county, county name, lan, fylke, province, provincia, provincie, region, state, uf")
KINDS_OF_COUNT = {
    *word_list("census, estimate, estimates, est, base, revised, provisional, preliminary, final, p, r, e")
}
# With SDMX's code for "nothing to note".
FLAG_COLUMNS = {"obs flag": "", "obs status": "A", "conf status": "F"}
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


def is_total(text: str, of_places: bool) -> bool:
    """Among other keys only the bare word counts, since "Total fertility rate" is no total."""
    plain = folded(text)
    if plain in TOTAL_WORDS or text == "_T" or (len(plain) > 3 and plain in TOTAL_LABELS):
        return True
    return of_places and bool(TOTAL_WORDS & set(plain.split()) or GROUPS_OF_PLACES.fullmatch(plain))
