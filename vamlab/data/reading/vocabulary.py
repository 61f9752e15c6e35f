"""The words that logs use for columns and types of event, in English and French."""

import re
import unicodedata
from functools import lru_cache

from vamlab.data.events import CM, END, INSPECTION, NEW, PAUSE, PM, START


def plain(word: object) -> str:
    """Lower case, without accents, punctuation, or a unit in brackets."""
    text = re.sub(r"(?<=\S)\s*[(\[].*[)\]]", "", str(word))
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)
    )
    return " ".join(re.findall(r"[^\W_]+", letters.casefold()))


@lru_cache(maxsize=4096)
def words_of(header: str) -> tuple[str, ...]:
    """Split a header into plain words, at changes of case too."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", header)
    return tuple(plain(spaced).split())


def _set(words: str) -> frozenset[str]:
    return frozenset(word.strip() for word in words.split(","))


HEADERS = {
    "system": _set(
        "system, systems, unit, asset, machine, equipment, engine, vehicle, component, item, "
        "serial, sys, systeme, unite, materiel, equipement, appareil, vehicule, composant, "
        "assetnum, "
        "equnr, turbine, pump, truck, compressor, aircraft, device, tag"
    ),
    "time": _set(
        "time, times, age, hours, days, cycles, km, miles, mileage, date, datetime, timestamp, "
        "temps, heures, jours, instant, kilometers, kilometres, odometer, reportdate"
    ),
    "type": _set("type, event, evenement"),
    "kind": _set("kind, subtype, sous type, pm kind, sorte"),
    "state": _set("state, etat, level, niveau"),
}
# Too common to be more than a last resort.
WEAK_HEADERS = {
    "system": _set("id, i, subject, sample, sample id, unit id"),
    "time": _set("t, x"),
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
# Those among them that are true of a survivor.
SURVIVALS = _set(
    "censored, censor, censoring, cens, c, suspended, suspension, survived, running, censure"
)
OUTCOME_HEADERS |= SURVIVALS
YES, NO = _set("1, y, yes, true, t, x, oui, vrai"), _set("0, n, no, false, f, non, faux")

# Words in headers. The contents of the column must bear them out.
FILLERS = HEADERS["time"] | _set(
    "of, at, on, in, the, de, d, du, le, a, t, basic, actual, planned, scheduled, observation, "
    "study, test, window, period, interval, record, recording, history, operating, total, hrs, h, "
    "day, month, months, week, weeks, years, failures, events, repairs, units, systems"
)
PARTS = _set("component, composant, part, subsystem, assembly, organe")
PLACES = _set("site, plant, farm, station, line, fleet, usine")
IDENTIFIERS = _set("id, no, nr, number, num, numero, tag, name, nom")
DATES = _set("date, datetime, timestamp, reportdate")
CLOCKS = _set("time, heure, hour, clock, hhmm, time of day")
DATE_PARTS = {
    "year": "year",
    "annee": "year",
    "month": "month",
    "mois": "month",
    "day": "day",
    "jour": "day",
}
PERIODS = _set("period, interval, month, week, quarter, year, periode, mois, semaine")
STARTS = _set(
    "start, tstart, started, entry, enter, entered, begin, from, since, left, tl, initial, lower, "
    "left truncation, actstart, debut, entree"
)
ENDS = _set(
    "end, tend, stop, tstop, exit, to, until, observed until, observed to, truncation, tr, upper, "
    "censor, censoring, censored, suspension, current, final, retired, retirement, "
    "decommissioned, decommissioning, fin, sortie"
)
FINISHES = _set("finish, finished, completion, completed, closed, close, actfinish")
NEWS = _set(
    "new, commissioning, commissioned, commission, installed, install, installation, installdate, "
    "in service, start up, startup, mise en service"
)
RECORDING = _set("observation, record, recording, history, study, entry, window")
OUTAGES = _set("malfunction, outage, failure, fault, downtime, breakdown, panne")
BACK_UP = _set("restored, repaired, fixed, up, restart, restarted, back in service, resolved")
REPAIRED = BACK_UP | _set("repair, reparation, restoration")
COUNTS = _set(
    "count, counts, n, freq, frequency, failures, events, repairs, replacements, nombre, nb, "
    "effectif, number of, no of, num"
)
QUANTITIES = _set("quantity, qty, weight, weights, number, multiplicity, quantite")
COST = _set("cost, costs, cout, couts, amount, expense, montant")
DOWNTIME = _set(
    "downtime, down time, hours down, outage, ttr, time to repair, repair duration, repair hours, "
    "breakdown duration, duree d arret, temps d arret, indisponibilite"
)
MODES = (
    _set("mode"),
    _set("damage, failure code, failure type, fault code, defect, problem"),
    _set("cause"),
)
ORDER_STATUS = _set("status, statut, wostatus")
STATUS = ORDER_STATUS | _set("state, etat")

# Words in a column of statuses.
CANCELLED = _set(
    "can, canc, cncl, cancel, cancelled, canceled, void, voided, rejected, deleted, dlfl, dlt, "
    "duplicate, withdrawn, annule, annulee"
)
DONE = _set(
    "close, closed, clsd, comp, complete, completed, teco, cnf, done, finished, resolved, "
    "termine, terminee, clos, cloture, solde"
)
NOT_DONE = _set("open, wappr, appr, crtd, rel, inprg, pending, draft, planned, waiting, ouvert")
NEGATIONS = _set("not, non, no")
TOTALS = _set("total, totals, totaux, subtotal, sous total, grand total, total general, sum, somme")


def suggests_gaps(header: str) -> bool:
    """Whether a column may hold times between events."""
    words = words_of(header)
    return bool(GAP_HEADERS.intersection(words) or _GAP_PHRASES.search(" ".join(words)))


TYPE_WORDS = {
    CM: _set(
        "cm, mc, failure, failed, fail, corrective, repair, breakdown, fault, panne, defaillance, "
        "reparation, correctif, corrective maintenance, maintenance corrective, replacement, "
        "action, event, down, emergency, unplanned, unscheduled"
    ),
    PM: _set(
        "pm, mp, preventive, preventative, preventif, preventive maintenance, "
        "maintenance preventive, overhaul"
    ),
    INSPECTION: _set("inspection, inspected, visite"),
    START: _set("start, c, debut"),
    END: _set(
        "end, t, censored, censoring, censor, suspension, fin, censure, censuree, suspended, end "
        "of history, end of observation"
    ),
    PAUSE: _set("pause"),
    NEW: _set("new, commissioning, commissioned, installed, neuf, mise en service"),
}
# Beside a plain word for a failure, these may mean something else.
VAGUE = _set("replacement, action, event")
TYPE_OF_WORD = {word: code for code, words in TYPE_WORDS.items() for word in words}

UNIT_WORDS = {"hours": "hours", "heures": "hours", "h": "hours", "days": "days", "jours": "days"}
UNIT_WORDS |= {word: word for word in ("cycles", "km", "miles", "weeks", "months", "years")}

UNIT_WORDS |= {"hrs": "hours", "min": "minutes", "mins": "minutes", "minutes": "minutes"}


def unit_in(header: str) -> str | None:
    """The unit that a header names."""
    words = words_of(header.replace("(", " ").replace("[", " "))
    return next((UNIT_WORDS[word] for word in words if word in UNIT_WORDS), None)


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
