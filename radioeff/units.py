"""The conversions of units that several packages share."""

CM_PER_M = 100
DAY_S = 86400.0
YEAR_DAYS = 365.25  # the Julian year
YEAR_S = YEAR_DAYS * DAY_S
