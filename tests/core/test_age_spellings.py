"""Ages and sexes as statistical offices write them."""

# ruff: noqa: RUF001
import pytest

from cohortcast.core.age_labels import standard_age
from cohortcast.core.spellings import sex_named, standard_labels

SPELLINGS = {
    "0": "On 1st year|In 1st year|Á 1. ári|Under one year|Menos de 1 año|Menor 1 ano|unter 1 Jahr|Moins d'un an|0歳",
    "68": "68-Jährige|68 ára|68 éves|68 lat|68세|６８歳|68 years of age|68岁|Y68",
    "0-4": "AGE_0_TO_4|00-04|age_0_4|De 0 a 4 años|De 0 à 4 ans|fino a 4 anni|0～4歳|0~4세|5歳未満|AGE_UNDER_5|Y_LE4",
    "0-15": "Aged 0 - 15|Aged 15 years and under|15 Jahre und jünger|0 tot en met 15 jaar",
    "0-19": "Under 20 years|Moins de 20 ans|Jonger dan 20 jaar|Menores de 20 años|20세 미만",
    "15-19": "15 bis unter 20 Jahre|15 - unter 20|15 tot 20 jaar|Y15T19|da 15 a 19 anni|15 through 19 years|15-<20",
    "18-19": "18 and 19 years",
    "85+": "85 Years and Over|AGE_85_PLUS|85plus|85 år eller eldre|85 år og derover|85 ára og eldri|85 y más años|"
    "85 años o más|85 anos ou mais|85 e mais anos|85 anni e più|85 e oltre|85 ans et +|85 lat i więcej|85 a více|"
    "85 éves és idősebb|85 ja vanemad|85 ani si peste|85 лет и старше|85歳以上|85세 이상|85岁及以上|85+¹|De 85 y más",
    "total": "AGE_TOTAL|Total - Age|Total, all ages|Alder i alt|Todas las edades|総数|Total - Age groups|Y_TOTAL",
    "unknown": "UNK|Unknown|Not stated|Age not stated|Idade ignorada|No especificado|年齢不詳|Alter unbekannt|_U",
}


@pytest.mark.parametrize("standard", SPELLINGS)
def test_an_age_is_read_as_its_office_writes_it(standard):
    labels = SPELLINGS[standard].split("|")
    assert {label: standard_age(label) for label in labels} == dict.fromkeys(labels, standard)


def test_a_label_that_could_mean_two_things_is_not_read():
    doubtful = ["over 65", ">65", "Más de 65 años", "Plus de 65 ans", "über 65", "up to 15", "1岁以下", "1 and 5", "-1"]
    no_ages = ["3 months", "Under 28 days", "Total 15-64", "Age", "Years", "Median age"]
    assert [label for label in doubtful + no_ages if standard_age(label)] == []


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["Y_LT1", "Y1", "Y2", "Y_OPEN", "UNK", "TOTAL"], ["0", "1", "2", "3+", "unknown", "total"]),
        (["0", "1", "5", "10", "Y_OPEN"], ["0", "1", "5", "10", "15+"]),
        (["-19 år", "20-24 år", "25- år"], ["0-19", "20-24", "25+"]),
        (["-1", "0", "1"], ["-1", "0", "1"]),
        (
            ["Rate per 1,000, females 20 to 24 years", "Rate per 1,000, females 25 years and over", "Crude rate"],
            ["20-24", "25+", "Crude rate"],
        ),
        (["Deaths (under 1 year)", "Deaths (1 year)", "Deaths (all ages)"], ["0", "1", "total"]),
        (["POP_0_4", "POP_5_9", "POP_10_PLUS"], ["0-4", "5-9", "10+"]),
    ],
)
def test_the_other_labels_settle_what_one_means(labels, expected):
    assert standard_labels("age", labels) == expected


@pytest.mark.parametrize(
    "labels",
    [
        ["Men 0-4", "Men 5-9", "Women 0-4", "Women 5-9"],
        ["People over 15 years", "People over 65 years"],
        ["Group 1", "Group 2"],
        ["Infants 1-5 months", "Infants 6-11 months"],
    ],
)
def test_words_that_bear_on_an_age_are_not_dropped(labels):
    assert standard_labels("age", labels) == labels


def test_sexes_are_read_in_many_languages():
    spellings = {
        "female": ["Kobiety", "Ženy", "Konur", "女", "여자", "Mujer", "Moterys", "Women+"],
        "male": ["Mężczyźni", "Muži", "Karlar", "男", "남자", "Hombre", "Männer", "Mænd"],
        "total": ["Begge kjønn", "Total - gender", "Båda könen", "男女計", "Razem", "Mannen en vrouwen"],
    }
    for sex, labels in spellings.items():
        assert {label: sex_named(label) for label in labels} == dict.fromkeys(labels, sex)
