"""Rewrite the dates and hours in the names of stills, so that their numbers sort by time."""

import re
from datetime import date

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MONTH = re.compile(rf"(?<![a-z])({'|'.join(f'{name}|{name[:3]}' for name in _MONTHS)}|sept)(?![a-z])")
_WEEKDAY = re.compile(r"(?<![a-z])(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?(?![a-z])")
_TWELVE_HOURS = re.compile(r"(?<!\d)(\d\d?)((?:[-._:]\d\d){1,2})[\s_-]?([ap])m(?![a-z])")
_TIME_BEFORE = re.compile(r"(?<!\d)(\d\d[-._:h]){1,2}\d\d\D{1,3}$")
_YEAR_FIRST = re.compile(r"(?<!\d)(19|20)\d\d[-._ /]*(0\d|1[012]|\d(?=\D))[-._ /]*([0-3]\d|\d)(?!\d)")
# Each form has the orders in which its three numbers may be meant, and the most years that a series spans.
_FORMS = [
    (re.compile(r"(?<!\d)(\d\d?)[-._ ,]+(\d\d?)[-._ ,]+((?:19|20)\d\d)(?!\d)"), ("dmy", "mdy"), 30),
    (re.compile(r"(?<!\d)(\d\d)(\d\d)((?:19|20)\d\d)(?=\d{6}(?!\d)|\D|$)"), ("dmy", "mdy"), 30),
    (re.compile(r"(?<!\d)(\d\d)[-._]+(\d\d)[-._]+(\d\d)(?!\d)"), ("ymd", "dmy", "mdy"), 1),
]
_SPELLED = {"ymd": "year first", "dmy": "day first", "mdy": "month first"}


def with_sortable_dates(names: list[str]) -> tuple[list[str], str | None]:
    """The names, given in lower case, with dates year first and 24 hours; and what was guessed."""
    if all(map(_TWELVE_HOURS.search, names)):
        names = [_TWELVE_HOURS.sub(_in_24_hours, name) for name in names]
    if all(map(_WEEKDAY.search, names)):
        names = [_WEEKDAY.sub("", name) for name in names]
    if all(map(_MONTH.search, names)):
        names = [_MONTH.sub(_month_number, name) for name in names]
    for form, orders, most_years in _FORMS:
        found = [match for name in names if (match := form.search(name)) and not _follows_a_year(match)]
        if len(found) < len(names):
            continue
        readings = {order: days for order in orders if (days := _days(found, order, most_years))}
        if not readings:
            continue
        # Stills are taken close together, so the reading that spans the least time is the likeliest.
        best = min(readings, key=lambda order: max(readings[order]) - min(readings[order]))
        is_guess = any(_ranks(days) != _ranks(readings[best]) for days in readings.values())
        guess = f"their dates were read {_SPELLED[best]}" if is_guess else None
        return list(map(_rewritten, found, readings[best])), guess
    return names, None


def _in_24_hours(match: re.Match[str]) -> str:
    return f"{int(match[1]) % 12 + 12 * (match[3] == 'p'):02}{match[2]}"


def _month_number(match: re.Match[str]) -> str:
    return f"-{[name[:3] for name in _MONTHS].index(match[1][:3]) + 1:02}-"


def _follows_a_year(match: re.Match[str]) -> bool:
    """Whether the match is a part of a date that is year first, or the time after one."""
    year = _YEAR_FIRST.search(match.string)
    return year is not None and year.start() <= match.start()


def _days(found: list[re.Match[str]], order: str, most_years: int) -> list[date] | None:
    numbers = [[int(match[order.index(part) + 1]) for part in "ymd"] for match in found]
    try:
        days = [date(year if year > 99 else 2000 + year, month, day) for year, month, day in numbers]
    except ValueError:
        return None
    return days if max(days).year - min(days).year <= most_years else None


def _ranks(days: list[date]) -> list[int]:
    return sorted(range(len(days)), key=days.__getitem__)


def _rewritten(match: re.Match[str], day: date) -> str:
    before, after = match.string[: match.start()], match.string[match.end() :]
    if time := _TIME_BEFORE.search(before):
        before, after = before[: time.start()], time[0] + after
    return f"{before}_{day:%Y%m%d}_{after}"
