"""Know the usual spellings of column names and of totals."""

import re
from collections.abc import Mapping, Sequence

from cohortcast.core.overlaps.names import NATION_LABELS, WORLD_LABELS
from cohortcast.core.words import TOTAL_LABELS, TOTAL_WORDS, folded, folded_words, word_list

# The usual headers of each standard column, folded. Here and below, an earlier spelling wins over a later one.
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
# The usual headers over the codes of places, over their names, and over the larger areas that they lie in.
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
# A header with one of these words, or with a word that ends so, stands over codes.
AREA_CODE_WORDS = frozenset(word_list("lau, nuts, fips, geoid, gkz, ags, insee, codgeo, bfs, ibge, istat, teryt, nis"))
CODE_WORDS = AREA_CODE_WORDS.union(
    word_list("code, codes, id, kod, kode, cod, cve, clave, codigo, codice, koodi, sumlev")
)
CODE_ENDINGS = folded_words("コード, 코드, 代码, код, kennziffer, kennzahl, schlussel, nummer, code, kod, kode, koodi")
# The beginnings of words for an area.
KINDS_OF_AREA = folded_words(
    "region, county, district, province, provinci, municip, commune, comune, kommun, gemeinde, gemeente, kreis, "
    "bezirk, fylke, kunta, departement, prefecture, city, town, borough, ward, 都道府県, 市区町村, 地域, 행정구역"
)
YEAR_WITHIN_WORD = re.compile(
    r"year|period|zeit|stichtag|jahr|jaar|vuosi|\u5e74|\ub144|\u0433\u043e\u0434|\u0440\u0456\u043a", re.IGNORECASE
)
WORD_BOUNDARY = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=[0-9])")
# Words beside a year that say how its figure was counted, and not that it measures something else.
KINDS_OF_COUNT = frozenset(
    word_list("census, estimate, estimates, est, base, revised, provisional, preliminary, final, p, r, e")
)
# SDMX's columns of flags, each with its code for "nothing to note".
FLAG_COLUMNS = {"obs flag": "", "obs status": "A", "conf status": "F"}
SDMX_TOTAL = "_T"
# Labels of places, folded, whose people other rows count too: groups of places, and rows that begin "of which".
GROUPS_OF_PLACES = re.compile(
    r"all|(of which|davon|darunter|darav|dont|waarvan) .*|.* (incorporated|tot)"
    r"|g ?(7|20)|(eu|ea|eea) ?[0-9]{2}( .*)?|efta|oecd( members| europe)?|(euro area|european union)( .*)?"
    r"|(low|middle|high|(low|lower|upper) middle) income"
)

WORDS_FOR_ALL = folded_words("all, both, ambos, ambas, todos, todas, tous, toutes, tutti, tutte, alle, alla, beide")
ARTICLES = folded_words("the, los, las, os, as, les, i, le, gli")
SHORTEST_NOUN = 4  # Chosen: shorter words of a header are mostly articles and prepositions

VALUES_IN_TITLES = ("population", "births", "deaths", "exposure", "rate")
# A title with one of these words is of something derived from the value that it names.
DERIVED_WORDS = frozenset(
    word_list("per, density, growth, change, share, percent, percentage, ratio, projection, projections")
)
LONGEST_CODE_LIKE_LABEL = 3  # Chosen: a label as short as "all", "tot" or "sum" may be a code for something else


def standard_name(header: str) -> str | None:
    """Give the standard column that a header is a usual spelling of, or None."""
    plain = folded(header)
    for name, spellings in SPELLINGS.items():
        if plain in spellings:
            return name
    return None


def is_key_header(header: str) -> bool:
    """Tell whether a header is a usual one over places, sexes or ages."""
    return folded(header) in ("place", "age", "sex", *PLACE_CODES, *PLACE_NAMES)


def header_words(header: str) -> list[str]:
    """Split a header into folded words, also where only a capital or a digit sets them apart, as in LocID and LAU2."""
    return folded(WORD_BOUNDARY.sub(" ", header)).split()


def names_codes(header: str) -> bool:
    """Tell whether a header says that its column holds codes, as "State Code" and "Gemeindekennziffer" do."""
    words = header_words(header)
    return bool(CODE_WORDS.intersection(words)) or any(word.endswith(tuple(CODE_ENDINGS)) for word in words)


def names_kind_of_area(header: str) -> bool:
    """Tell whether one of a header's words is a kind of area, or a usual code of one."""
    return any(word in AREA_CODE_WORDS or word.startswith(tuple(KINDS_OF_AREA)) for word in header_words(header))


def speaks_of_time(header: str) -> bool:
    """Tell whether a header holds a word for a year or a date, as "CensusYear" and "Berichtsjahr" do."""
    return any(word in SPELLINGS["year"] for word in header_words(header)) or bool(YEAR_WITHIN_WORD.search(header))


def columns_spelt(spellings: Sequence[str], folded_names: Mapping[str, str]) -> list[str]:
    """List the columns that have one of these spellings, the best first. `folded_names` is by column."""
    return [name for spelling in spellings for name, plain in folded_names.items() if plain == spelling]


def value_named_in(title: str) -> str | None:
    """Give the one standard value that a title speaks of, or None if it has several, none or a derived one."""
    plain = folded(title)
    if DERIVED_WORDS.intersection(plain.split()):
        return None
    names = [name for name in VALUES_IN_TITLES if _has_phrase(plain, SPELLINGS[name])]
    return names[0] if len(names) == 1 else None


def _has_phrase(text: str, phrases: tuple[str, ...]) -> bool:
    """Tell whether one of the phrases stands in the text as whole words."""
    padded = f" {text} "
    return any(f" {phrase} " in padded for phrase in phrases)


def is_total(text: str) -> bool:
    """Tell whether a label as a whole means a total. "Total fertility rate" does not."""
    plain = folded(text)
    return text == SDMX_TOTAL or _is_total_label(plain)


def is_total_of_key(text: str, key: str) -> bool:
    """Tell whether a label means a total, or all of what its key names, as "All causes" does in "Cause of death"."""
    if is_total(text):
        return True
    words = [word for word in folded(text).split() if word not in ARTICLES]
    if len(words) != 2 or words[0] not in WORDS_FOR_ALL:
        return False
    stems = tuple(word[:-1] for word in header_words(key) if len(word) >= SHORTEST_NOUN)
    return words[1].startswith(stems)


def is_total_of_places(text: str) -> bool:
    """Tell whether a place's label marks a total: also by one of its words, or as a known group such as EU28."""
    plain = folded(text)
    if text == SDMX_TOTAL or _is_total_label(plain):
        return True
    return bool(plain in WORLD_LABELS or TOTAL_WORDS.intersection(plain.split()) or GROUPS_OF_PLACES.fullmatch(plain))


def _is_total_label(plain: str) -> bool:
    if plain in NATION_LABELS:
        return True
    return plain in TOTAL_LABELS and len(plain) > LONGEST_CODE_LIKE_LABEL
