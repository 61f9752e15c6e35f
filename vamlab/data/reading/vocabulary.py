"""The words that logs use for columns and types of event, in English and French."""

import re
import unicodedata

from vamlab.data.events import CM, END, INSPECTION, NEW, PM, START


def plain(word: object) -> str:
    """Lower case, without accents, punctuation, or a unit in brackets."""
    text = re.sub(r"(?<=\S)\s*[(\[].*[)\]]", "", str(word))
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)
    )
    return " ".join(re.findall(r"[^\W_]+", letters.casefold()))


def words_of(header: str) -> list[str]:
    """Split a header into plain words, at changes of case too."""
    return plain(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", header)).split()


def _set(words: str) -> frozenset[str]:
    return frozenset(word.strip() for word in words.split(","))


HEADERS = {
    "system": _set(
        "system, systems, unit, asset, machine, equipment, engine, vehicle, component, item, "
        "serial, sys, systeme, unite, materiel, equipement, appareil, vehicule, composant"
    ),
    "time": _set(
        "time, times, age, hours, days, cycles, km, miles, mileage, date, datetime, timestamp, "
        "temps, heures, jours, instant"
    ),
    "type": _set("type, event, evenement"),
    "kind": _set("kind, subtype, sous type, pm kind, sorte"),
    "state": _set("state, etat, level, niveau"),
}
# Too common to be more than a last resort.
WEAK_HEADERS = {
    "system": _set("id"),
    "time": _set("t"),
    "type": _set("maintenance, action, intervention, nature, status"),
}
GAP_HEADERS = _set("gap, gaps, tbf, ttf, interarrival, between, interval, intervalle, entre, ecart")
_GAP_PHRASES = re.compile(
    r"since (the )?(last|prev)|depuis (l[ae] )?(derni|preced)|bon fonctionnement|to (next )?fail"
)
# Headers of a yes-or-no column that tells failures from survivals.
OUTCOME_HEADERS = _set(
    "failed, failure, fail, broken, censored, censor, censoring, suspended, suspension, survived, "
    "running, observed, delta, panne, defaillance, defaillant, censure"
)
TOTALS = _set("total, totals, totaux, subtotal, sous total, grand total, total general, sum, somme")


def suggests_gaps(header: str) -> bool:
    """Whether a column may hold times between events."""
    words = words_of(header)
    return bool(GAP_HEADERS.intersection(words) or _GAP_PHRASES.search(" ".join(words)))


TYPE_WORDS = {
    CM: _set(
        "cm, mc, failure, failed, fail, corrective, repair, breakdown, fault, panne, defaillance, "
        "reparation, correctif, corrective maintenance, maintenance corrective"
    ),
    PM: _set(
        "pm, mp, preventive, preventative, preventif, preventive maintenance, "
        "maintenance preventive"
    ),
    INSPECTION: _set("inspection, inspected, visite"),
    START: _set("start, c, debut"),
    END: _set("end, t, censored, censoring, censor, suspension, fin, censure, censuree"),
    NEW: _set("new, commissioning, commissioned, installed, neuf, mise en service"),
}
TYPE_OF_WORD = {word: code for code, words in TYPE_WORDS.items() for word in words}

UNIT_WORDS = {"hours": "hours", "heures": "hours", "h": "hours", "days": "days", "jours": "days"}
UNIT_WORDS |= {word: word for word in ("cycles", "km", "miles", "weeks", "months", "years")}

MISSING = _set("na, n/a, #n/a, nan, nat, null, <na>, -") | {""}

MONTHS = {
    word: number
    for number, words in enumerate(
        (
            "jan january janv janvier",
            "feb february fev fevr fevrier",
            "mar march mars",
            "apr april avr avril",
            "may mai",
            "jun june juin",
            "jul july juil juillet",
            "aug august aout",
            "sep sept september septembre",
            "oct october octobre",
            "nov november novembre",
            "dec december decembre",
        ),
        1,
    )
    for word in words.split()
}
