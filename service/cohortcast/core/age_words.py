"""The words with which statistical offices write ages. Case and accents do not matter."""

# ruff: noqa: RUF001
from cohortcast.core.words import folded_words

# These are dropped from a label, wherever they stand.
UNITS = (
    "age, aged, ages, year, years, year old, years old, years of age, year of age, year olds, yr, yrs, jaar, jahr, "
    "jahre, jahren, alter, an, ans, año, años, años de edad, edad, anos de idade, idade, anni, anno, età, anys, any, "
    "ani, år, ára, árs, alder, vuotta, vuosi, aastat, gadi, gads, metai, metų, lat, lata, rok, roky, roku, rokov, let, "
    "leta, leto, godina, godine, éves, év, yaş, ετών, лет, год, года, років, години"
)
YEARS_OLD = "jährige, jährig, jarigen, åringar, åringer, årige, vuotiaat, year-olds"
EAST_ASIAN_UNITS = "歳, 歲, 岁, 周岁, 才, 세"

FROM = "de, from, da, von, od, от"
TO = "-, --, to, t, a, bis, t/m, tot en met, through, thru, till, til, do, až, até"
TO_UNDER = "tot, bis unter, b. unter, b.u., - unter, to under, to less than, to <, -<, - <, à moins de, a menos de"

AND = (
    "and, or, &, of, en, und, u., oder, et, ou, y, o, e, eller, och, og, ja, tai, i, a, in, ali, un, ir, és, și, ve, "
    "και, и, і"
)
OVER = (
    "over, older, above, more, up, upwards, ouder, meer, älter, mehr, darüber, plus, más, mais, més, mayores, più, "
    "oltre, äldre, däröver, mer, eldre, ældre, derover, eldri, yli, enemmän, vanemad, vairāk, vecāki, vyresni, "
    "daugiau, więcej, více, viac, več, više, idősebb, több, peste, üzeri, άνω, старше, более, повече"
)
AND_OVER = "u.m., u.ä., 以上, 及以上, 이상"
AT_LEAST = "ge, >=, ≥, at least, ab, vanaf"

UNDER = (
    "<, lt, under, less than, younger than, below, menor, menor de, menores de, menos de, menys de, moins de, "
    "moins d', unter, jonger dan, minder dan, meno di, yngre än, yngri en, poniżej, sub, моложе"
)
EAST_ASIAN_UNDER = "未満, 未滿, 미만"
ONE = "one, un, einem"
AT_MOST = "le, <=, ≤, fino a"
YOUNGER = "under, younger, less, below, jünger, jonger, moins, menos, meno, yngre, derunder, mniej"
AND_YOUNGER = "及以下, 이하"
FIRST_YEAR = "on 1st year, in 1st year, on first year, in first year, first year of life, á 1. ári"

# Folded words that may stand beside one for a total or for the unknown, as in "Total - Age groups".
AGE = folded_words(
    "age, ages, group, groups, y, years, alter, altersgruppen, alder, ålder, åldrar, aldre, edad, edades, idade, "
    "idades, età, leeftijd, leeftijden, ikä, wiek"
)
ALL_AGES = folded_words(
    "total all, alle aldre, alla åldrar, alle leeftijden, alle altersgruppen, todas las edades, todas as idades, "
    "tous âges, tous les âges, tutte le età, kaikki ikäluokat, alls, pavisam, 全年齢, 年齢計, 計, 계, 전체"
)
UNKNOWN = folded_words(
    "unk, unknown, not stated, not known, not specified, unspecified, not reported, unstated, unbekannt, ohne angabe, "
    "onbekend, inconnu, non déclaré, non précisé, desconocido, desconocida, no consta, no especificado, "
    "no especificada, ignorado, ignorada, desconhecida, não declarada, non indicato, non indicata, ignota, okänd, "
    "uppgift saknas, ukjent, uoppgitt, ukendt, uoplyst, tuntematon, teadmata, nieznany, nieustalony, nezjištěno, "
    "ismeretlen, bilinmeyen, не указан, 不詳, 年齢不詳, 不明, 不详, 미상, 연령미상"
)
OPEN_ENDED = folded_words("y_open, open-ended age class, offene altersklasse, classe d'âge ouverte")

# Folded words that change what an age beside them means, or show that the number counts something else.
QUALIFIERS = folded_words(
    "over, above, more, older, than, up, until, from, since, after, before, ago, not, except, excluding, plus, más, "
    "mais, mayores, hasta, desde, über, bis, ouder, oltre, più, yli, alle, till, month, months, week, weeks, day, "
    "days, hour, hours, meses, mois, monate, días, jours, tage, duration, grade, code"
)
