"""What the words in a column's name mean, in the languages in which agencies publish."""

import re
import unicodedata
from functools import lru_cache

UNKNOWN = "?"
QUALIFIERS = (UNKNOWN, "local", "pathogen", "site")
COUNTED = ("cases", "positive", "events", "imported", "new", "cumulative", "total")

_WORDS = {
    "date": "date dates datum fecha data jour dato datetime timestamp time tarih daterep meldedatum refdatum "
    "дата ngay tanggal dt ds period",
    "day": "day days dia giorno tag dag t",
    "week": "week wk semana semaine settimana woche kw kalenderwoche meldewoche vecka uge epiweek isoweek "
    "yearweek mmwr ew weekofyear",
    "fortnight": "fortnight biweek",
    "season": "season saison temporada stagione",
    "month": "month mes mois mese monat",
    "year": "year yr ano anio annee anno jahr meldejahr jaar",
    "start": "start starting begin beginning commencing from inicio ini debut sdate",
    "end": "end ending ended until fin ende edate",
    "revised": "updated update modified checked check datenstand extracted created vintage downloaded issue birth dob",
    "place": "region regions state states province provinces country countries county counties territory "
    "territories area location district city municipality prefecture canton jurisdiction geography geo place "
    "nation borough parish town continent entity admin subregion oblast department zone combined lga "
    "regione provincia comune stato ccaa comunidad departamento municipio estado entidad pais comuna regiao "
    "uf bundesland landkreis kreis land kanton gemeinde bezirk dep departement reg pays commune provincie "
    "gemeente kommune fylke lan kraj okres wojewodztwo powiat регион область страна",
    "place code": "fips iso nuts ags ibge geoid zip zipcode postcode zcta lad ltla utla codmun coduf",
    "code": "code codes codice codigo cod id uid key abbr abbreviation kod index unnamed column row",
    "cases": "cases case casos caso casi cas falle faelle fall fallzahl infections infektionen infected "
    "contagios contagi gevallen przypadki vaka kasus случаи случаев заражений",
    "positive": "confirmed confirmados confirmes confirmations conf positive positives positivi positivos "
    "positifs positiv pos pcr incidence notifications diagnoses ili confirm nakazenych inc",
    "amount": "count counts value values n number num no anzahl zahl aantal nombre numero antal valor pocet "
    "observation",
    "new": "new daily weekly increase increment incident nuevos nuevas nuovi novos nouveaux neu neue nieuwe "
    "diarios новые новых",
    "cumulative": "cumulative cum cumul cumulated accumulated acumulado acumulados acumuladas cumules "
    "cumulativi kumuliert kumulativ kumulierte cumulatief running ncumul kumulativni ytd",
    "total": "total totals totale totali totales tot gesamt insgesamt sum totaal всего",
    "events": "death deaths dead died deceased fatalities deceduti decessi fallecidos defunciones muertes "
    "obitos deces todesfall todesfalle todesfaelle tote test tests tested testing testati tamponi pruebas "
    "negative negatives negativos recovered recoveries cured guariti recuperados genesen hospitalized "
    "hospitalised hospitalizados hospitalizations hospitalisations hospital hosp admissions admitted "
    "vaccinations vaccinated doses patients visits probable suspected antibody antigen reinfections"
    " specimens spec samples consultations",
    "imported": "imported imports import importados importado importes importiert importati travel",
    "local": "local locally autochthonous autoctonos autochtones indigenous domestic",
    "pathogen": "influenza inf flu rsv subtype subtyped lineage adenovirus rhinovirus norovirus pathogen "
    "dengue measles cholera ebola mpox malaria zika chikungunya pertussis",
    "concentration": "concentration conc viruslast load copies gc rna wval wastewater flowpop",
    "limit": "lod loq bg limit nachweisgrenze",
    "site": "site sites plant plants wwtp sewershed standort plot providers",
    "level": "active current currently attualmente activos prevalence icu uci ventilator beds pending "
    "variazione lower upper up min max obere untere low high "
    "ug og ci quantile lat latitude long lon lng longitude mobility "
    "temperature temp humidity density rt r score true expected weekday holiday activity",
    "population": "population pop poblacion populacao einwohner inhabitants",
    "rate": "rate rates per percent percentage pct ratio share proportion positivity inzidenz tasa taux tx "
    "incidencia capita prop fraction anteil",
    "smooth": "smoothed smooth avg average mean rolling moving ma trend promedio mittel vorhersage",
    "stratum": "age ages agegroup sex gender race ethnicity altersgruppe geschlecht edad sexo sexe eta variant stratum "
    "male female males females men women",
    "indicator": "indicator metric measure variable series type level status classification category",
    "person": "outcome patient occupation",
    "onset": "onset symptom symptoms sintomas sintomi symptomes erkrankungsbeginn erkrankungsdatum",
    "delay": "delay lag",
    "policy": "policy order mandate closed closure close lockdown stay ban emergency reopen intervention npi",
    "filler": "of the by and in on de di del da des name names denominazione nome nom sub covid sars cov "
    "corona report reported rep reporting observed obs lab laboratory all people persons epi",
}
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}

# Scripts without spaces between words; the longer of two terms comes first.
_TERMS = {
    "date": "年月日 日付 日期 公表日 날짜 일자 기준일",
    "region": "都道府県 市区町村 地域 地区 省份 国家 지역 시도",
    "code": "コード",
    "cases": "感染者 病例 患者",
    "positive": "陽性者 陽性 确诊 確診 확진자 확진",
    "deaths": "死亡者 死亡 사망자 사망",
    "tests": "検査 陰性",
    "new": "新規 新增 신규",
    "cumulative": "累計 累積 累计 누적",
    "number": "人数 件数 数",
    "name": "名",
}
# Shorter words would be found by chance within others.
_PARTS = sorted((word for word in _MEANINGS if len(word) > 2 or word in ("id", "of")), key=len, reverse=True)
NEW_IN_A_PLACE = r"\bnew (?=york|jersey|mexico|hampshire|england|orleans|zealand|south|bruns|caledonia|guinea|delhi)"
_TOTAL_LABEL = re.compile(
    r"(grand |sub-?)?(totals?|totale|totales|totaal|sum|summe|gesamt|insgesamt|итого|всего|合計|合计)(\W.*)?"
)
_ALL_LABEL = re.compile(r"(all|both|overall|persons|alle|tous|todos|ambos|ensemble)(\W.*)?|00?\+")
_REMARK_LABEL = re.compile(r"(notes?|nota|sources?|fuente|quelle|footnotes?)\b.*|[*#†`].*|.{80,}")


def folded(text: str) -> str:
    """A name without the differences that do not make it another: case, width, spaces, a final full stop."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).removesuffix(".")


def unaccented(text: str) -> str:
    parts = unicodedata.normalize("NFKD", text)
    return unicodedata.normalize("NFC", re.sub("(?<=[A-Za-z])[\u0300-\u036f]+", "", parts))


@lru_cache(maxsize=4096)
def meanings(name: str) -> tuple[str, ...]:
    """The meaning of each word of a name, without fillers and numbers."""
    text = unaccented(name[:200]).replace("%", " percent ")
    if not text.isascii():
        for word, terms in _TERMS.items():
            text = re.sub(terms.replace(" ", "|"), f" {word} ", text)
    # In capitals it is Texas, and no taxa.
    text = re.sub(r"(?<![A-Za-z])TX(?![A-Za-z])", "Texas", text)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text).casefold().replace("_", " ")
    text = re.sub(r"\bper (day|week)\b", "daily", text)
    text = re.sub(r"\bper (month|date|state|region|county|country|district)\b", "", text)
    text = re.sub(NEW_IN_A_PLACE, "", text)
    # Positive tests stand for cases only where nothing plainer does; an unknown word puts them last.
    text = re.sub(r"\b(test(s|ed)? +positives?|positive +tests?)\b", "positive result", text)
    text = re.sub(r"\b(all inf|inf all)\b", "positive", text)
    text = re.sub(r"\badm ?\d", "admin ", text)
    text = re.sub(r"epidemiol\w+", " ", text)
    # A mark for a footnote, and a German compound.
    text = re.sub(r"\([a-z]\)", "", text)
    text = re.sub(r"(?<=\w)inzidenz\b", " inzidenz", text)
    text = re.sub(r"\bto date\b", "cumulative", text)
    text = re.sub(r"(?<!\d)(7|14|28)\W?(d|days?|tage|dias|jours)\b", " rolling ", text)
    text = re.sub(r"100\W?(k|000)|(?<=inc)100\b", " per ", text)
    found = (meaning for word in re.findall(r"[^\W\d]+", text) for meaning in _word_meanings(word) or [UNKNOWN])
    return tuple(meaning for meaning in found if meaning != "filler")


def _word_meanings(word: str) -> list[str]:
    """Those of a known word, or of known words run together, as in 'weekstartdate'; else none."""
    if word in _MEANINGS:
        return [_MEANINGS[word]]
    for part in filter(word.startswith, _PARTS if len(word) < 30 else ()):
        rest = word.removeprefix(part)
        if (len(rest) > 2 or rest == "id") and (others := _word_meanings(rest)):
            return [_MEANINGS[part], *others]
    return []


def says(name: str, *any_of: str) -> bool:
    """Whether a word of the name has one of these meanings."""
    return any(meaning in any_of for meaning in meanings(name))


def says_only(name: str, *all_among: str) -> bool:
    """Whether the name has words, and none with another meaning."""
    return bool(meanings(name)) and all(meaning in all_among for meaning in meanings(name))


def names_counts(name: str) -> bool:
    """Whether a name is that of events that can be added up: cases, deaths, tests and the like."""
    counts = says(name, *COUNTED) or says_only(name, "local", "amount")
    return counts and not says(name, "rate", "concentration", "code", "policy")


def names_rate(name: str) -> bool:
    return says(name, "rate", "concentration")


def names_replicates(name: str) -> bool:
    """Whether a column numbers the repeated measurements of one sample."""
    return bool(re.fullmatch(r"(rep|.*repli[ck]at?e?s?|.*aliquot|duplicate)[ _.]?(id|no|num|number)?", folded(name)))


def names_care(name: str) -> bool:
    """Whether a name is that of admissions or visits, which stand for the cases where nothing else does."""
    return bool(re.search("admissions|hospitali[sz]ations|visits|consultations", name.casefold()))


def unknown_words(name: str) -> int:
    """How many words of a name qualify it in a way that is not understood, as that of a disease does."""
    return sum(meaning in QUALIFIERS for meaning in meanings(name))


def named_kind(name: str) -> str | None:
    """``new`` or ``cumulative``, if the name says one of them."""
    kinds = [kind for kind in ("new", "cumulative") if says(name, kind)]
    return kinds[0] if len(kinds) == 1 else None


def is_total(label: str) -> bool:
    return bool(_TOTAL_LABEL.fullmatch(folded(label)))


def is_whole(label: str) -> bool:
    """Whether a label stands for all the groups together, as 'all ages' does."""
    return is_total(label) or bool(_ALL_LABEL.fullmatch(folded(label)))


def is_remark(label: str) -> bool:
    return is_total(label) or bool(_REMARK_LABEL.fullmatch(folded(label)))
