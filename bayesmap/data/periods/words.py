"""What months, weeks, quarters and years are called in the main European languages."""

import re
import unicodedata
from functools import lru_cache

from bayesmap.data.columns import folded

# English, German, Dutch, Scandinavian, French, Spanish, Portuguese, Italian and Polish, without accents.
_MONTHS = (
    "january januar janner januari janvier enero janeiro gennaio styczen stycznia",
    "february februar februari fevrier febrero fevereiro febbraio luty lutego",
    "march marz maerz mrz maart mrt mars marts marzo marco marzec marca",
    "april avril abril aprile kwiecien kwietnia",
    "may mai mei maj mayo maio maggio maja",
    "june juni juin junio junho giugno czerwiec czerwca",
    "july juli juillet julio julho luglio lipiec lipca",
    "august augustus augusti aout agosto sierpien sierpnia",
    "september septembre septiembre setiembre setembro settembre wrzesien wrzesnia",
    "october oktober octobre octubre outubro ottobre pazdziernik pazdziernika",
    "november novembre noviembre novembro listopad listopada",
    "december dezember desember decembre diciembre dezembro dicembre grudzien grudnia",
)
#: Before a number. With one digit, "S1" and "sem 1" are half-years.
WEEK = r"(?:w|wk|week|kw|cw|ew|se|woche|semaine|semana|settimana|uge|uke|vecka|(?:s|sem)(?= ?\d\d))"
QUARTER = r"(?:q|t|qtr|quarter|quartal|kwartaal|kvartal|trim|trimestre)"
_IN_NAMES = {
    "week": r"week|woche|semaine|semana|settimana|vecka|viikko|tydzien|\b(?:wk|kw|se|sem|uge|uke)\b",
    "month": r"month|monat|maand|maned|manad|miesiac|\b(?:mois|mes|mese|mon|mm)\b",
    "quarter": r"quart|k[vw]arta|trimest|\b(?:q|qtr)\b",
    "day": r"\b(?:day|dd|tag|dag|jour|dia|giorno|dzien)\b",
    "birth": r"birth|born|cohort|geb[uo]|naiss|nasc|nacim|fodsel|urodz|jahrgang|\b(?:yob|dob)\b",
    "year": r"year|jahr|jaar|annee|season|saison|temporada|vuosi|\b(?:yr|yyyy|an|ano|anio|anno|ar|aar|rok)\b",
}


def unaccented(text: str) -> str:
    if text.isascii():
        return text
    return "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))


@lru_cache(maxsize=256)
def month_number(word: str) -> int:
    """1 to 12 for a month's name or three or more of its first letters, in lower case; otherwise 0."""
    fits = [n for n, names in enumerate(_MONTHS, 1) if any(name.startswith(word) for name in names.split())]
    return fits[0] if len(fits) == 1 and len(word) >= 3 else 0


def hinted(name: object) -> str | None:
    """The "day", "week", "month", "quarter", "year" or year of "birth" that a column's name speaks of."""
    words = re.sub(r"[\W\d_]+", " ", unaccented(folded(name)))
    return next((unit for unit, pattern in _IN_NAMES.items() if re.search(pattern, words)), None)
