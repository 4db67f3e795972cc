"""What a display format says about a number: Stata, SPSS and SAS have no other type for times."""

import re
from enum import Enum


class Family(Enum):
    DATE = "date"
    DATETIME = "datetime"
    LEAP_DATETIME = "datetime with leap seconds"
    DURATION = "duration"
    CLOCK = "clock"  # shows only the time of day, of a duration or of a whole datetime
    WEEK = "week"
    MONTH = "month"
    QUARTER = "quarter"
    HALF_YEAR = "half-year"


_WIDTH = r"\d*\.?\d*"
# In each package the first match decides. Stata's %ty and SPSS's MONTH and WKDAY are not here,
# because the stored number is the year, month or weekday itself.
_PATTERNS = {
    "Stata": {
        Family.CLOCK: r"%-?t[cC](?:[Hh][Hh]|MM|mm|SS|ss|\.s+|[AaPp]\.?[Mm]\.?|[-:._,/+ ]|!.)+",
        Family.DATETIME: r"%-?tc.*",
        Family.LEAP_DATETIME: r"%-?tC.*",
        Family.DATE: r"%-?t?d.*",
        Family.WEEK: r"%-?tw.*",
        Family.MONTH: r"%-?tm.*",
        Family.QUARTER: r"%-?tq.*",
        Family.HALF_YEAR: r"%-?th.*",
    },
    "SPSS": {
        Family.DURATION: rf"[DM]?TIME{_WIDTH}",
        Family.DATETIME: rf"(?:DATETIME|YMDHMS){_WIDTH}",
        Family.DATE: rf"(?:[AEJS]?DATE|(?:Q|MO|WK)YR){_WIDTH}",
    },
    "SAS": {
        Family.DURATION: rf"(?i:TIME|HHMM|HOUR|MMSS){_WIDTH}",
        Family.CLOCK: (
            rf"(?i:TOD|TIMEAMPM|NLTIM(?:E|AP)|JTIME[HMSW]+|(?:B|E|IS)8601(?:T[MXZ]|L[XZ])){_WIDTH}"
        ),
        Family.DATETIME: (
            r"(?i:DATETIME|(?:DATE|MDY)AMPM|DT(?:DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|TWMDY"
            r"|(?:B|E|IS)8601D[NTXZ]|NLDATM[A-Z]{0,3}|[A-Z]{3}DFDT|J(?:DATEY|NENGO)TW?)" + _WIDTH
        ),
        Family.DATE: (
            r"(?i:DATE|DAY|DOWNAME|MON(?:NAME|TH|YY)|QTRR?|YEAR|YYMON|YYQZ|(?:WEEK|WORD)DAT[EX]"
            r"|(?:DDMMYY|MMDDYY|X?YYMMDD)[BCDNPS]?|(?:MMYY|YYMM|YYQR?)[CDNPS]?"
            r"|WEEKDAY|(?:YY)?WEEK[UVW]|JUL(?:DAY|DATE|IAN)|PDJUL[GI]|(?:B|E|IS)8601DA"
            r"|NLDATE[A-Z]{0,3}|[A-Z]{3}DF(?:DD|DE|DN|DWN|MN|MY|WDX|WKX)"
            r"|H(?:EB)?DATE|MINGUO|J?NENGOW?|JDATE[A-Z]{2,3})" + _WIDTH
        ),
    },
}


def family_of(package: str, display: str | None) -> Family | None:
    """None for a format of plain numbers, and for one that the user defined."""
    patterns = _PATTERNS[package].items()
    return next((family for family, form in patterns if re.fullmatch(form, display or "")), None)
