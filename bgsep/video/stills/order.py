"""Put stills in the order in which they were taken, by their names and by the times recorded in them."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import PIL.Image
from PIL.ExifTags import IFD, Base

from bgsep.video.stills.stack import listed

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


# One point makes a fraction. Several, as in 12.30.05, only separate whole numbers.
_NUMBER = re.compile(r"(-?(?:(?<!\d[.,])\d+[.,]\d+(?![.,]?\d)|\d+))")
_SERIES_LABEL = re.compile(
    r"(?<![a-z])(cam(era)?|ch(annel)?|clip|pos(ition)?|run|scene|seq|take|trial|vid(eo)?|view|well)[-_ ]?$"
    r"|(?<![a-z\d])[cswz]$"
)
_CAMERA_PREFIX = re.compile(r"_?(img|mg|dsc|dji|gopr|pict|imag)[a-z_]?")
_CAMERA_PERIOD = 10_000  # also where there are five digits, as in DSC09999
_SHORTEST_CLOCK_CHANGE, _CLOCK_RESET = timedelta(minutes=30), timedelta(days=365)


class _Name(NamedTuple):
    """A name as numbers, and the texts before, between and after them."""

    file: Path
    texts: tuple[str, ...]
    numbers: list[str]


def in_time_order(files: Sequence[Path], place: Path) -> tuple[list[Path], list[str]]:
    """The files in order, and warnings about it. `place` is their folder or pattern."""
    if len(files) < 2:
        return list(files), []
    stems, guess = with_sortable_dates(_stems(files))
    guesses = [guess] if guess else []
    series = [_sorted(names, guesses) for names in _series(list(map(_parsed, files, stems)))]
    ordered, warnings = [file for one in series for file in one], []
    if 2 * len(series) > len(files):  # names with little in common are not series
        ordered, series = sorted(files, key=lambda file: _natural(str(file))), []
        guesses.append("their names do not count up, so they were sorted by the alphabet")

    times = _recorded_times(ordered)
    backward = [(one, next_) for one, next_ in pairwise(times) if times[next_] < times[one]]
    is_timed = len(times) == len(files) and len(set(times.values())) > 1
    if backward:
        follows_times = is_timed and (bool(guesses) or len(series) > 1 or not _clock_was_set(backward, times))
        ordered = sorted(ordered, key=times.__getitem__) if follows_times else ordered
        warnings.append(
            f"The names and the recorded times of the stills in {place} disagree, first at "
            f"{backward[0][1].name}; they were played in the order of their "
            f"{'times' if follows_times else 'names'}."
        )
    elif guesses and not is_timed:
        warnings.append(f"The order of the stills in {place} is a guess: {guesses[0]}.")
    if len(series) > 1:
        starts = listed([one[0].name for one in series])
        how = "They were played in order of time" if is_timed else "Their order is a guess: one after another"
        warnings.append(
            f"{place} holds {len(series)} series of stills, which start at {starts}. {how}; "
            "to play one alone, name it with a pattern."
        )
    return ordered, warnings


def _stems(files: Sequence[Path]) -> list[str]:
    """The names without suffixes, after any folders that differ."""
    root = Path(os.path.commonpath({file.parent for file in files}))
    return ["/".join((*file.parts[len(root.parts) : -1], file.stem)).casefold() for file in files]


def _parsed(file: Path, stem: str) -> _Name:
    parts = _NUMBER.split(stem)
    return _Name(file, tuple(parts[::2]), parts[1::2])


def _natural(text: str) -> list[str | int]:
    return [
        int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", text.casefold()))
    ]


def _series(names: list[_Name]) -> list[list[_Name]]:
    """Group names that differ only in the numbers that count frames."""
    heads = {(name.texts[0], name.numbers[0]) for name in names if name.numbers}
    if len(heads) == len(names) and len({text for text, _ in heads}) == 1:
        # The first number tells them all apart, so the rest is a caption.
        return [[_Name(name.file, name.texts[:2], name.numbers[:1]) for name in names]]
    has_twins = len({name.file.with_suffix("") for name in names}) < len(names)
    alike: dict[tuple[str, ...], list[_Name]] = defaultdict(list)
    for name in names:
        alike[*name.texts, name.file.suffix if has_twins else ""].append(name)
    series: dict[tuple[str, ...], list[_Name]] = defaultdict(list)
    for texts, group in alike.items():
        labels = [place for place in range(len(group[0].numbers)) if _labels_series(group, place)]
        for name in group:
            series[*texts, *(name.numbers[place] for place in labels)].append(name)
    return sorted(series.values(), key=lambda group: min(_natural(str(name.file)) for name in group))


def _labels_series(names: list[_Name], place: int) -> bool:
    """Whether the number at this place names a camera or a channel, as the first in cam2_0001 does."""
    values = {name.numbers[place] for name in names}
    return 2 * len(values) <= len(names) and _SERIES_LABEL.search(names[0].texts[place]) is not None


def _sorted(names: list[_Name], guesses: list[str]) -> list[Path]:
    """Sort one series, and add to `guesses` what was not certain."""
    columns = [
        column for column in zip(*(name.numbers for name in names), strict=True) if len(set(column)) > 1
    ]
    values = [_values(column, guesses) for column in columns]
    order = sorted(range(len(names)), key=lambda at: ([column[at] for column in values], names[at].file))
    if len(columns) == 1 and (
        start := _wrap([columns[0][at].lstrip("-") for at in order], names[0].texts[0])
    ):
        order = order[start:] + order[:start]
        guesses.append(f"their counter seems to wrap round, so they start at {names[order[0]].file.name}")
    return [names[at].file for at in order]


def _values(column: Sequence[str], guesses: list[str]) -> list[tuple[Decimal, int]]:
    """What the numbers at one place in the names mean."""
    if all(text.startswith("-") for text in column):  # a hyphen, not a sign
        column = [text[1:] for text in column]
    column = [text.replace(",", ".") for text in column]
    decimals = [(Decimal(text), 0) for text in column]
    parts = [text.partition(".") for text in column]
    fractions = [fraction for _, _, fraction in parts if fraction]
    if len(set(map(len, fractions))) < 2:
        return decimals
    counters = [(Decimal(whole), int(fraction or 0)) for whole, _, fraction in parts]
    places = range(len(column))
    if sorted(places, key=decimals.__getitem__) == sorted(places, key=counters.__getitem__):
        return decimals
    if _is_even([value for value, _ in decimals]):
        return decimals
    # Decimals of varying length never end in a spare zero, as 1.10 does. Counters never start with one.
    if any(len(fraction) > 1 and fraction.endswith("0") for fraction in fractions):
        if not any(after == (whole, count + 1) for (whole, count), after in pairwise(sorted(counters))):
            guesses.append("the digits after the point were read as a counter, so 1.10 follows 1.9")
        return counters
    if not any(len(fraction) > 1 and fraction.startswith("0") for fraction in fractions):
        guesses.append("their numbers were read as decimals, so 1.25 comes before 1.5")
    return decimals


def _is_even(values: list[Decimal]) -> bool:
    steps = [later - earlier for earlier, later in pairwise(sorted(values))]
    return len(steps) > 1 and max(steps) < Decimal("1.5") * min(steps)


def _wrap(counts: list[str], prefix: str) -> int:
    """Where a sorted counter starts if it ran past its last value, as from 9999 to 0001; or else 0."""
    width = len(counts[0])
    if width < 3 or not all(count.isdecimal() and len(count) == width for count in counts):
        return 0
    numbers, is_cameras = list(map(int, counts)), _CAMERA_PREFIX.fullmatch(prefix)
    period = _CAMERA_PERIOD if is_cameras and width > 4 and numbers[-1] < _CAMERA_PERIOD else 10**width
    gap, start = max((later - earlier, at) for at, (earlier, later) in enumerate(pairwise(numbers), start=1))
    is_likely = gap > period / 2 or is_cameras
    return start if is_likely and gap > 10 * (numbers[0] + period - numbers[-1]) else 0


def _clock_was_set(backward: list[tuple[Path, Path]], times: dict[Path, datetime]) -> bool:
    """Whether the times only jump back once, as when summer time ends or a battery is changed."""
    before, after = (times[file] for file in backward[0])
    is_repeat = before - after >= _SHORTEST_CLOCK_CHANGE and max(times.values()) > before
    return len(backward) == 1 and (is_repeat or before - after >= _CLOCK_RESET)


def _recorded_times(files: Sequence[Path]) -> dict[Path, datetime]:
    """The EXIF times of the files that have one. Three files say whether the rest are worth opening."""
    if not any(_recorded_time(files[at]) for at in (0, len(files) // 2, -1)):
        return {}
    return {file: time for file in files if (time := _recorded_time(file))}


def _recorded_time(file: Path) -> datetime | None:
    """When the picture was taken. The plain DateTime tag will not do, as editors rewrite it."""
    try:
        with PIL.Image.open(file) as picture:
            if picture.format == "PNG" and "exif" not in picture.info:
                return None  # Pillow would decode the picture to look for tags after it.
            tags = picture.getexif().get_ifd(IFD.Exif)
        time = datetime.strptime(str(tags[Base.DateTimeOriginal])[:19], "%Y:%m:%d %H:%M:%S")
    except (OSError, ValueError, KeyError, SyntaxError, PIL.Image.DecompressionBombError):
        return None
    if fraction := re.match(r"\d+", str(tags.get(Base.SubsecTimeOriginal))):
        time += timedelta(seconds=float(f"0.{fraction[0]}"))
    if zone := re.match(r"([-+])(\d\d):(\d\d)", str(tags.get(Base.OffsetTimeOriginal))):
        time -= timedelta(hours=int(zone[1] + zone[2]), minutes=int(zone[1] + zone[3]))
    return time
