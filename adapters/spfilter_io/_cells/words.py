"""The words that cells are written with, all in lower case."""

MISSING = frozenset(["", "na", "n/a", "nan", "null", "#n/a", "-", "unavailable", "unknown"])

# English, German, Dutch, French, Spanish, Italian and Portuguese.
_MONTH_NAMES = (
    "january januar jänner januari janvier enero gennaio janeiro",
    "february februar februari février febrero febbraio fevereiro",
    "march märz mrz maart mrt mars marzo março",
    "april avril abril aprile",
    "may mai mei mayo maggio maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august augustus août agosto",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
WEEKDAYS = frozenset(
    name[:length]
    for name in ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
    for length in (3, None)
)
# Hours ahead of UTC. CST, BST and IST are left out, since each stands for several zones.
ZONES = {
    **dict.fromkeys(["z", "ut", "utc", "gmt", "wet"], 0),
    **dict.fromkeys(["west", "cet", "mez"], 1),
    **dict.fromkeys(["cest", "mesz", "eet"], 2),
    "eest": 3,
    "jst": 9,
    "edt": -4,
    "est": -5,
    "cdt": -5,
    "mdt": -6,
    "mst": -7,
    "pdt": -7,
    "pst": -8,
}
# These stand beside the numbers of a date and add nothing.
FILLERS = frozenset(["st", "nd", "rd", "th", "at", "of", "de", "t", "uhr", "年", "月", "日"])
TIME_WORDS = WEEKDAYS | FILLERS | {*ZONES, "am", "pm", "a", "p", "m"}
