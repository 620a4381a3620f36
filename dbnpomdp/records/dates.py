"""Between dates and completed years of service."""

from datetime import MAXYEAR, date

# The completed years of service, or a day, which is counted from the case's ``in_service``.
Today = int | date


def anniversary(start: date, years: int) -> date:
    """The day on which ``years`` are completed. In a common year, 29 February gives 1 March."""
    year = min(start.year + years, MAXYEAR)
    try:
        return start.replace(year=year)
    except ValueError:
        return date(year, 3, 1)
