"""Every remedy that a refusal offers gets the upload further."""

import random

import pytest

from cohortcast.files.remedies import as_query
from tests.support.client import refused
from tests.support.uploads import read, refusal_of, remedied, workbook

TABLE = [["year", "value"], [2020, 1]]
# Each is a file with one fault, the parameters that it is sent with, and the code of its refusal.
CURABLE = [
    ("level,place,2019,2020\nstate,s,6,9\ntown,a,1,2\ntown,b,2,3\ntown,c,3,4\n", {}, "mixed_levels"),
    ("age,2020,2021\n,Persons,\n0-64,5,6\n65+,1,2\n,Years,\nMedian age,40.3,40.6\n", {}, "several_tables"),
    ("when,value\n2020,1\n", {}, "no_year_column"),
    ("Census of 2021\nplace,value\nAlder,1\n", {}, "no_year_column"),
    ("year,value,value\n2020,1,2\n", {}, "duplicate_column"),
    ("place,2020,2021,2020,2021\nAlder,1,2,3,4\n", {}, "duplicate_column"),
    ("year,value\n2020,1\n", {"set": ["year:2020"]}, "duplicate_column"),
    ("place,population,POP2020,POP2021\nAlder,x,1,2\n", {}, "duplicate_column"),
    ("place,1/1/2020,7/1/2020,10/1/2020,1/1/2021,7/1/2021,10/1/2021\nAlder,1,2,3,4,5,6\n", {}, "ambiguous_year"),
    ("place,2018,2019,2020\na,1,2,3\n\nplace,2021,2022,2023\na,4,5,6\n", {}, "several_tables"),
    (workbook({"First": TABLE, "Second": TABLE}), {}, "several_sheets"),
    (workbook({"First": TABLE}), {"sheet": "first"}, "unknown_sheet"),
    ("place,year,value\nAlder,2020,1\nBirch,2020\n", {}, "ragged_row"),
    ("Code,year,value\n01,2020,1\n,2020,2\n", {}, "invalid_cells"),
    ("Code,sex,year,value\n01,,2020,1\n02,,2020,2\n", {}, "invalid_cells"),
    ("place,year,value\nAlder,2020,1\n#REF!,2020,2\n", {}, "invalid_cells"),
    ("place,2020,2021\nAlder,1,few\nBirch,3,4\n", {}, "invalid_cells"),
    ("year,value\n2020,1\n2021,2\nlater,3\n", {}, "invalid_cells"),
    ("year,population\n2020,16.500\n", {}, "ambiguous_number"),
    ("year,geo,UNIT_MULT,OBS_VALUE\n2020,A,0,1\n2020,B,3,2\n", {}, "mixed_units"),
    ("date,value\n2020-01-01,1\n2020-07-01,2\n2021-01-01,3\n", {}, "duplicate_rows"),
    ("Code,variant,year,value\n01,low,2020,1\n01,high,2020,2\n", {"keys": ["Code"]}, "duplicate_rows"),
    ("Code,kind,year,births\n01,1,2020,5\n01,2,2020,6\n02,1,2020,7\n02,2,2020,9\n", {}, "duplicate_rows"),
    ("place,year,value\n\u041c\u0438\u0440\u043d\u044b\u0439,2020,1\n".encode("cp1251"), {}, "wrong_encoding"),
    ("year,value\n2020,1\n", {"sheet": "First"}, "invalid_parameter"),
]


@pytest.mark.parametrize(("content", "parameters", "code"), CURABLE)
def test_each_remedy_for_a_file_with_one_fault_gets_it_read(content, parameters, code):
    refusal = refusal_of(content, **parameters)
    assert refusal.code == code
    assert refusal.remedies, refusal.detail
    assert as_query(refusal.remedies[0]) in refusal.detail or refusal.remedies[0].remove
    for remedy in refusal.remedies:
        assert len(read(content, **remedied(parameters, remedy)))


FIGURES = ["1", "2", "3", "40", "500"]
# By header, the cells that usually stand under it.
USUAL_CELLS = {
    **dict.fromkeys(["year", "Year", "when"], ("2020", "2021")),
    **dict.fromkeys(["Code", "kind"], ("01", "02", "7")),
    **dict.fromkeys(["place", "name", "county", "Notes", ""], ("Alder", "Birch")),
    **dict.fromkeys(["value", "population", "2020", "2021", "1/1/2020", "Male", "Female", "0-4", "5+"], FIGURES),
    "sex": ("M", "F"),
    "age": ("0-4", "5+"),
}
ODD_CELLS = ["", "", "2020", "2020-07-01", "2020Q1", "1.500", "-", "-5", "few", "Total", "#REF!"]
SLIPS_IN_PARAMETERS = ("unknown_column", "invalid_parameter", "conflicting_roles")


def faulty_file(chance):
    header = chance.choices(list(USUAL_CELLS), k=chance.randint(2, 5))
    lines = [header]
    for _ in range(chance.randint(1, 5)):
        lines.append([chance.choice(ODD_CELLS if chance.random() < 0.15 else USUAL_CELLS[name]) for name in header])
    return "\n".join(map(",".join, lines))


def follow_advice(seed):
    """Follow remedies at random until the file is read or none is left, and count them."""
    chance = random.Random(seed)
    content = faulty_file(chance)
    parameters = {}
    met = []
    refusal = refusal_of(content)
    while refusal and refusal.remedies:
        met.append((refusal.detail, refusal.faults))
        parameters = remedied(parameters, chance.choice(refusal.remedies))
        refusal = refusal_of(content, **parameters)
        if refusal:
            story = (content, parameters, refusal.detail)
            assert (refusal.detail, refusal.faults) not in met, story
            assert refusal.code not in SLIPS_IN_PARAMETERS, story
            assert not refusal.detail.startswith("No row has"), story
    return len(met)


def test_no_remedy_leads_back_to_its_refusal_or_names_what_is_not_there():
    assert sum(map(follow_advice, range(600))) > 200


def test_a_program_can_apply_the_remedies_over_http(service):
    content = "when;place;population\n2020;Alder;16.500\n"
    parameters = {}
    for code in ("no_year_column", "ambiguous_number"):
        remedy = refused(service.try_upload("remedied", content, **parameters), code)["remedies"][0]
        parameters = {name: values for name, values in parameters.items() if name not in remedy["remove"]}
        for name, values in remedy["add"].items():
            parameters[name] = parameters.get(name, []) + values
    service.upload("remedied", content, **parameters)
    assert service.rows("/v1/series/remedied/observations") == [{"place": "Alder", "year": 2020, "population": 16500}]
