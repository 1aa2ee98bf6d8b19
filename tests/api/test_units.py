import pytest

from cohortcast.core.units import scale_of


@pytest.mark.parametrize(
    ("scale", "texts"),
    [
        (1, "persons|PER|NR|Population 2000|ages 0-100|square miles|Milton|Milano|miljö|21,000 places|family"),
        (1, "persons (100% count)|persons, places of 10,000 or more|towns over 1,000|per year"),
        (100, "%|rate%|per cent|Percentage|per 100|procent|por ciento"),
        (1000, "thousands|per 1,000|x1000|x 1 000|(000s)|'000|1\u00a0000|THS_PER|tusental|in Tsd.|milliers|por mil|‰"),
        (10_000, "per 10,000|ten thousand"),
        (100_000, "per 100 000|per 100,000 women|100k|hundred thousand"),
        (1_000_000, "millions|per 1,000,000|MIO_PER|Millionen|miljoner|milhões|millones"),
    ],
)
def test_scales_as_agencies_write_them(scale, texts):
    assert {text: scale_of(text) for text in texts.split("|")} == dict.fromkeys(texts.split("|"), scale)
