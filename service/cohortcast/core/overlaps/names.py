"""Know the names that are given to areas which hold others."""

import re

from cohortcast.core.words import TOTAL_LABELS, folded, folded_words

# Whole labels that mean everyone, whatever the key is called.
NATION_LABELS = folded_words(
    "total nacional, national total, total national, totale nazionale, total del país, total país, whole nation, "
    "entire country, France entière, 全国, 全國, 전국, cả nước"
)
WORLD_LABELS = folded_words("world, wld, owid_wrl, monde, mundo, welt, 世界")
NAMES_OF_EVERYONE = TOTAL_LABELS | NATION_LABELS | WORLD_LABELS

WORDS_FOR_LARGER_AREAS = folded_words(
    "nation, national, nacional, country, state, estado, land, bundesland, freistaat, republic, republik, república, "
    "kingdom, federation, province, provincia, provincie, region, região, regione, county, län, fylke, maakunta, "
    "canton, kanton, département, prefecture, oblast, województwo, kraj"
)
# A key with one of these says where people come from, so that one country may well outnumber all the rest.
WORDS_OF_DESCENT = re.compile(r"birth|born|citizen|nationalit|nacionalid|origin|herkunft|staatsang|ethnic|language")
# These set a narrower or a wider extent of an area apart from the area itself.
WORDS_OF_EXTENT = re.compile(
    r"\b(metropolitan|metropolitaine|mainland|continental|greater)\b|\b(excl|excluding|incl|including|without|hors)\b.*"
)
EXTENTS_BY_CODE = {"FX": "FR", "FXX": "FRA"}  # ISO 3166 reserves these for metropolitan France

# The countries in English, and then as they call themselves.
COUNTRIES = folded_words(
    "Afghanistan, Albania, Algeria, Andorra, Angola, Argentina, Armenia, Australia, Austria, Azerbaijan, Bahamas, "
    "Bahrain, Bangladesh, Barbados, Belarus, Belgium, Belize, Benin, Bhutan, Bolivia, Bosnia and Herzegovina, "
    "Botswana, Brazil, Brunei, Bulgaria, Burkina Faso, Burundi, Cabo Verde, Cambodia, Cameroon, Canada, "
    "Central African Republic, Chad, Chile, China, Colombia, Comoros, Congo, Costa Rica, Côte d'Ivoire, Croatia, Cuba, "
    "Cyprus, Czechia, Czech Republic, Denmark, Djibouti, Dominican Republic, Ecuador, Egypt, El Salvador, England, "
    "England and Wales, Eritrea, Estonia, Eswatini, Ethiopia, Fiji, Finland, France, Gabon, Gambia, Georgia, Germany, "
    "Ghana, Great Britain, Greece, Greenland, Guatemala, Guinea, Guyana, Haiti, Honduras, Hungary, Iceland, India, "
    "Indonesia, Iran, Iraq, Ireland, Israel, Italy, Jamaica, Japan, Jordan, Kazakhstan, Kenya, Korea, Kosovo, Kuwait, "
    "Kyrgyzstan, Laos, Latvia, Lebanon, Lesotho, Liberia, Libya, Liechtenstein, Lithuania, Luxembourg, Madagascar, "
    "Malawi, Malaysia, Maldives, Mali, Malta, Mauritania, Mauritius, Mexico, Moldova, Monaco, Mongolia, Montenegro, "
    "Morocco, Mozambique, Myanmar, Namibia, Nepal, Netherlands, New Zealand, Nicaragua, Niger, Nigeria, North Korea, "
    "North Macedonia, Northern Ireland, Norway, Oman, Pakistan, Palestine, Panama, Papua New Guinea, Paraguay, Peru, "
    "Philippines, Poland, Portugal, Qatar, Romania, Russia, Russian Federation, Rwanda, Samoa, Saudi Arabia, Scotland, "
    "Senegal, Serbia, Sierra Leone, Singapore, Slovakia, Slovenia, Somalia, South Africa, South Korea, South Sudan, "
    "Spain, Sri Lanka, Sudan, Suriname, Sweden, Switzerland, Syria, Taiwan, Tajikistan, Tanzania, Thailand, Togo, "
    "Trinidad and Tobago, Tunisia, Turkey, Turkmenistan, Uganda, Ukraine, United Arab Emirates, United Kingdom, "
    "United States, United States of America, Uruguay, Uzbekistan, Venezuela, Vietnam, Wales, Yemen, Zambia, Zimbabwe, "
    "België, Belgique, Brasil, Česko, Česká republika, Danmark, Deutschland, Eesti, España, Estados Unidos Mexicanos, "
    "Hrvatska, Ísland, Italia, Latvija, Lietuva, Magyarország, Maroc, Nederland, Norge, Österreich, Polska, Schweiz, "
    "Slovenija, Slovensko, Srbija, Suisse, Suomi, Sverige, Svizzera, Türkiye, Việt Nam, Ελλάδα, България, Россия, "
    "Российская Федерация, Україна, 日本, 中国, 대한민국"
)


def without_code(name: str) -> str:
    """Fold a name, and leave out the words of it that have digits, as in "0000 Sverige"."""
    return " ".join(word for word in folded(name).split() if not any(map(str.isdigit, word)))


def without_extent(name: str) -> str:
    """Give the area of which a folded name is one extent: "france" for "metropolitan france"."""
    return " ".join(WORDS_OF_EXTENT.sub(" ", name).split())
