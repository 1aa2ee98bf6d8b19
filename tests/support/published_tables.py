"""Write a known table as a publisher might: in a random language, layout and format, with totals among its rows."""

import csv
import gzip
import io
import random
import zipfile
from dataclasses import dataclass
from itertools import pairwise, product

from tests.support.uploads import workbook

TOWNS = ["Alder", "Birch", "Cedar", "Dale", "Elm", "Fir", "Glen", "Hazel", "Ivy"]
REGIONS = ["Northland", "Midland", "Southland"]
AGES = ["0-14", "15-64", "65+"]
SEXES = ["male", "female"]
YEARS = [2019, 2020, 2021, 2022]
ALL = "total"


@dataclass(frozen=True)
class Language:
    headers: dict
    sexes: list
    ages: list
    total: str
    source: str
    thousands: str


def language(headers, sexes, ages, total, source, thousands):
    names = dict(zip(["name", "sex", "age", "year", "population"], headers.split(","), strict=True))
    return Language(names, sexes.split(","), ages.split(","), total, source, thousands)


LANGUAGES = [
    language("Area,Sex,Age,Year,Population", "Males,Females", "0 to 14,15 to 64,65 and over", "Total", "Source", ","),
    language("Town,Gender,Age group,Time,Residents", "M,F", "Under 15 years,15-64 years,65+ years", "All", "Note", ""),
    language(
        "Gemeinde,Geschlecht,Alter,Jahr,Einwohner",
        "männlich,weiblich",
        "unter 15 Jahre,15 bis unter 65 Jahre,65 Jahre und mehr",
        "Insgesamt",
        "Quelle",
        ".",
    ),
    language(
        "Municipio,Sexo,Edad,Año,Población",
        "Hombres,Mujeres",
        "De 0 a 14 años,De 15 a 64 años,65 y más años",
        "Total",
        "Fuente",
        ".",
    ),
    language(
        "Commune,Sexe,Âge,Année,Population",
        "Hommes,Femmes",
        "0 à 14 ans,15 à 64 ans,65 ans et plus",
        "Ensemble",
        "Source",
        " ",
    ),
    language(
        "Kommune,Kjønn,Alder,År,Befolkning", "Menn,Kvinner", "0-14 år,15-64 år,65 år eller eldre", "I alt", "Kilde", ""
    ),
]


@dataclass(frozen=True)
class Area:
    code: str
    name: str
    towns: tuple


@dataclass
class Publication:
    """The file, the figures by (town, sex, age, year) that it stands for, and the choices that made it."""

    content: bytes
    decimal: str
    figures: dict
    choices: dict


def spanning(labels):
    """Write a label only where it changes."""
    return [label if label != before else "" for before, label in pairwise(["", *labels])]


class Publisher:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.choices = {}
        self.language = LANGUAGES[self.choose("language", range(len(LANGUAGES)))]
        self.sexes = self.choose("sexes", [[ALL], SEXES, [*SEXES, ALL], [ALL, *SEXES]])
        self.ages = self.choose("ages", [[ALL], AGES, [*AGES, ALL], [ALL, *AGES]])
        self.keys = [key for key, labels in (("sex", self.sexes), ("age", self.ages)) if labels != [ALL]]
        self.stubs = self.choose("stubs", ["name", "code and name", "code beside name", "some codes"])
        self.format = self.choose("format", ["comma", "semicolon", "tab", "xlsx", "gzip", "zip", "utf-16"])
        self.figures = self.draw_figures()
        self.areas = self.draw_areas()

    def choose(self, what, options):
        self.choices[what] = self.random.choice(options)
        return self.choices[what]

    def sometimes(self, what):
        return self.choose(what, [True, False, False])

    def draw_figures(self):
        sexes = [sex for sex in self.sexes if sex != ALL] or [ALL]
        ages = [age for age in self.ages if age != ALL] or [ALL]
        figures = {}
        for town, sex, age in product(TOWNS, sexes, ages):
            size = self.random.randint(300, 40_000)
            for year in YEARS:
                size += self.random.randint(-size // 50, size // 30)
                figures[town, sex, age, year] = size
        return figures

    def draw_areas(self):
        towns = [Area(f"0{n // 3 + 1}{n % 3 + 1}{n}", name, (name,)) for n, name in enumerate(TOWNS)]
        regions = [Area(f"0{n + 1}", name, tuple(TOWNS[3 * n : 3 * n + 3])) for n, name in enumerate(REGIONS)]
        order = self.choose("regions", ["none", "above their towns", "below their towns", "first", "last"])
        groups = [(region, towns[3 * n : 3 * n + 3]) for n, region in enumerate(regions)]
        areas = {
            "none": towns,
            "above their towns": [area for region, own in groups for area in (region, *own)],
            "below their towns": [area for region, own in groups for area in (*own, region)],
            "first": regions + towns,
            "last": towns + regions,
        }[order]
        nation = Area("00", self.choose("nation's name", ["Verland", self.language.total]), tuple(TOWNS))
        return {"none": areas, "first": [nation, *areas], "last": [*areas, nation]}[
            self.choose("nation", ["none", "first", "last"])
        ]

    def figure(self, area, sex, age, year):
        total = 0
        for (town, own_sex, own_age, own_year), figure in self.figures.items():
            if own_year == year and town in area.towns and sex in (ALL, own_sex) and age in (ALL, own_age):
                total += figure
        if self.format == "xlsx":
            return total
        return f"{total:,}".replace(",", self.language.thousands)

    def label(self, key, value):
        if key == "year":
            return f"{value}\u1d56" if value == YEARS[-1] and self.choices["flag on the last year"] else str(value)
        if value == ALL:
            return self.language.total
        if key == "sex":
            return self.language.sexes[SEXES.index(value)]
        return self.language.ages[AGES.index(value)]

    def stub_headers(self):
        name = self.language.headers["name"]
        return [name] if self.stubs in ("name", "code beside name") else ["Code", name]

    def stub_cells(self, area):
        if self.stubs == "name":
            return [area.name]
        if self.stubs == "code beside name":
            return [f"{area.code} {area.name}"]
        has_code = self.stubs == "code and name" or len(area.towns) == 1
        return [area.code if has_code else "", area.name]

    def labels_of(self, key):
        return {"year": YEARS, "sex": self.sexes, "age": self.ages}[key]

    def header_rows(self, down, across, columns):
        stubs = self.stub_headers() + [self.language.headers[key] for key in down]
        if not across:
            return [[*stubs, self.language.headers["population"]]]
        tiers = [[self.label(key, column[level]) for column in columns] for level, key in enumerate(across)]
        if len(tiers) > 1 and "year" not in across and self.sometimes("one row of header"):
            joiner = self.choose("joiner", [" ", " ; "])
            return [stubs + [joiner.join(parts) for parts in zip(*tiers, strict=True)]]
        if len(tiers) > 1 and not self.sometimes("spans repeated"):
            tiers[:-1] = [spanning(tier) for tier in tiers[:-1]]
        stub_row = self.choose("stubs' row", [0, len(tiers) - 1])
        return [(stubs if level == stub_row else [""] * len(stubs)) + tier for level, tier in enumerate(tiers)]

    def table(self, down, across, fixed):
        columns = list(product(*map(self.labels_of, across)))
        body = []
        for area, labels in product(self.areas, product(*map(self.labels_of, down))):
            of_row = {"sex": ALL, "age": ALL} | fixed | dict(zip(down, labels, strict=True))
            figures = [self.figure(area, **of_row | dict(zip(across, column, strict=True))) for column in columns]
            body.append(self.stub_cells(area) + list(map(self.label, down, labels)) + figures)
        return self.header_rows(down, across, columns), body

    def with_surroundings(self, header, body):
        width = len(header[0])
        above = [[f"{self.language.headers['population']}, table 7"], []] if self.choices["title"] else []
        below = []
        if self.choices["footer"]:
            below = [[], [f"{self.language.source}: made up"], ["9 March 2024 10:45am"], ["1 Revised in part."]]
        if self.choices["empty column"]:
            header = [[*row, ""] for row in header[:-1]] + [[*header[-1], "Remarks"]]
            body = [[*row, ""] for row in body]
        return [*above, *header, *body, *[row + [""] * (width - len(row)) for row in below]]

    def publish(self):
        for what in ("flag on the last year", "title", "footer", "empty column"):
            self.sometimes(what)
        is_yearly = self.format == "xlsx" and self.choose("a sheet for each year", [True, False])
        keys = self.keys if is_yearly else ["year", *self.keys]
        across = self.choices["across"] = [key for key in keys if self.random.random() < 0.5]
        down = [key for key in keys if key not in across]

        if is_yearly:
            state = self.random.getstate()
            sheets = {}
            for year in YEARS:
                self.random.setstate(state)  # every sheet has the same layout
                sheets[str(year)] = self.with_surroundings(*self.table(down, across, {"year": year}))
            content = workbook(sheets)
        else:
            header, body = self.table(down, across, {})
            if self.sometimes("shuffled"):
                self.random.shuffle(body)
            content = self.encoded(self.with_surroundings(header, body))
        decimal = "," if self.language.thousands == "." else "."
        return Publication(content, decimal, self.figures, self.choices)

    def encoded(self, rows):
        if self.format == "xlsx":
            return workbook({"Table": rows})
        text = io.StringIO()
        csv.writer(text, delimiter={"semicolon": ";", "tab": "\t"}.get(self.format, ",")).writerows(rows)
        content = text.getvalue().encode("utf-16" if self.format == "utf-16" else "utf-8")
        if self.format == "gzip":
            return gzip.compress(content)
        if self.format == "zip":
            archive = io.BytesIO()
            with zipfile.ZipFile(archive, "w") as packed:
                packed.writestr("table.csv", content)
            return archive.getvalue()
        return content
