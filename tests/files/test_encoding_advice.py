"""A file in the wrong encoding is offered those in which it decodes, the likeliest first."""

import pytest

from cohortcast.core.errors import Invalid
from cohortcast.files.limits import Limits
from cohortcast.files.reading import read_upload
from cohortcast_schemas.series import ReadingOptions

TOWNS = [
    ("cp1250", "Łódź Kraków Gdańsk Poznań Białystok"),
    ("cp1250", "Třebíč Plzeň Děčín Šumperk Žatec"),
    ("iso8859-2", "Łódź Świdnica Dąbrowa Elbląg Oleśnica"),
    ("cp1254", "İzmir Muğla Eskişehir Çorum Aydın"),  # noqa: RUF001
    ("cp1257", "Šiauliai Klaipėda Panevėžys Telšiai Kėdainiai"),
    ("cp850", "Malmö Västerås Gävle Umeå Örebro"),
    ("mac-roman", "Malmö Västerås Gävle Umeå Örebro"),
    ("cp1251", "Москва Казань Пермь Тюмень Якутск"),
    ("koi8-r", "Москва Казань Пермь Тюмень Якутск"),
    ("cp1253", "Αθήνα Πάτρα Λάρισα Βόλος Χανιά"),
    ("cp932", "北海道 青森県 東京都 さいたま市 沖縄県"),
    ("cp949", "서울특별시 부산광역시 경기도 강원도 제주도"),
    ("gb18030", "北京市 天津市 河北省 山西省 浙江省"),
    ("cp950", "臺北市 新北市 桃園市 高雄市 花蓮縣"),
    ("utf-8", "Łódź Malmö Москва"),
    ("utf-16-le", "Łódź Malmö Москва"),
]


def table_of(names, encoding):
    return ("place,year,population\n" + "".join(f"{name},2020,{len(name)}1\n" for name in names)).encode(encoding)


def places(content, encoding):
    return set(read_upload(content, ReadingOptions(encoding=encoding), Limits()).table["place"])


def offered(content, stated):
    with pytest.raises(Invalid) as raised:
        places(content, stated)
    return [remedy.add["encoding"][0] for remedy in raised.value.remedies]


@pytest.mark.parametrize("stated", ["ascii", "no-such-encoding"])
@pytest.mark.parametrize(("encoding", "names"), TOWNS)
def test_every_offer_decodes_and_the_first_is_right(encoding, names, stated):
    content = table_of(names.split(), encoding)
    readings = [places(content, offer) for offer in offered(content, stated)]
    assert readings[0] == set(names.split())


def test_an_encoding_that_fails_far_into_the_file_is_not_offered():
    content = table_of(["Łódź"], "cp1250") + b" " * 2**20 + b"\x81"
    assert "cp1250" not in offered(content, None)


def test_a_nul_has_no_remedy():
    assert offered(b"year,value\n2020,\x00\n", None) == []
