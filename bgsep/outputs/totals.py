"""The measures' totals in words, for the terminal, the overlay and the report."""

from collections.abc import Mapping

from bgsep.tracking.measures.records import ZoneTotal


def crossings_text(counts: Mapping[str, int]) -> str:
    """Such as "12 down, 3 up"."""
    return ", ".join(f"{count} {direction}" for direction, count in counts.items())


def visits_text(total: ZoneTotal) -> str:
    return f"{total.visits} visit{'s' * (total.visits != 1)}, {total.seconds:.1f} s"


def distance_text(distance: float, unit: str) -> str:
    return f"{distance:,.0f} {unit}" if distance >= 100 else f"{distance:.3g} {unit}"
