"""How a column's words become values."""

import pandas as pd
import pytest

import bayesimp as bi


@pytest.fixture
def column(read):
    """Read these words as the column x of a file with semicolons, beside the column `other`."""

    def column(*words, other="a", **options):
        return read("x;other\n" + "".join(f"{word};{other}\n" for word in words), **options).x

    return column


@pytest.mark.parametrize("mark", ["", "NA", "N/A", "n/a", "NULL", "#N/A", ".", "?", "NaN", " NA "])
def test_missing_marks(column, mark):
    for value in ("1.5", "word", "2024-01-31", "TRUE"):
        assert column(value, mark).isna().tolist() == [False, True]


def test_marks_that_are_words_among_text(column):
    assert column("K", "Na", "None", "-").tolist() == ["K", "Na", "None", "-"]
    assert column("1", "na", ".a").isna().tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("words", "dtype", "values"),
    [
        (["1", "2.0", "1e3"], "int64", [1, 2, 1000]),
        (["1", ""], "Int64", [1]),
        (["9007199254740993", ""], "Int64", [2**53 + 1]),
        (["18446744073709551615", "1"], "uint64", [2**64 - 1, 1]),
        (["0.30000000000000004", "1e300"], "float64", [0.1 + 0.2, 1e300]),
        (["1.234,5", "2.000", "−3"], "float64", [1234.5, 2000, -3]),
        (["1,234.5", "2,000", "(3.5)", "4-"], "float64", [1234.5, 2000, -3.5, -4]),
        (["1 234", "1\u202f000\u202f000", "12'345"], "int64", [1234, 10**6, 12345]),
        (["12,34,567", "１２"], "int64", [1234567, 12]),
        (["TRUE", "false"], "bool", [True, False]),
        (["TRUE", "NA"], "boolean", [True]),
    ],
)
def test_numbers_and_truth_values(column, words, dtype, values):
    series = column(*words)
    assert (str(series.dtype), series.dropna().tolist()) == (dtype, values)


@pytest.mark.parametrize(
    "words",
    [["007", "120"], ["1" * 25, "2"], ["yes", "no"], ["1.2.10", "1.3.11"], ["T", "F"], ["9:30"]],
)
def test_codes_stay_text(column, words):
    assert column(*words).tolist() == words


def test_types_can_be_named(column):
    assert column("007", "120", numeric=["x"]).tolist() == [7, 120]
    assert column("1", "2.50", text="x").tolist() == ["1", "2.50"]


def test_ambiguous_mark_is_settled_by_the_file_or_the_option(column):
    assert column("1.234", other="0,5").tolist() == [1234]
    assert column("1.234", other="0.5").tolist() == [1.234]
    assert column("1,234", decimal=",").tolist() == [1.234]
    assert column("1,234", decimal=".").tolist() == [1234]


def test_currency_and_percent(column):
    with pytest.warns(bi.ImputationWarning, match="without the"):
        assert column("$1,200", "-$3", "40").tolist() == [1200, -3, 40]
        assert column("1.200,50 €").tolist() == [1200.5]
        assert column("12%", "7.5 %").tolist() == [12, 7.5]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (
            ["1", "2", "refused", "4"],
            r"'refused' in row 4.*na=\{'x': \['refused'\]\}.*text=\['x'\]",
        ),
        (["1", "2", "x"], "row 4.*Delete"),
        (["2024-01-05", "2024-01-06", "2024-02-30"], "dates, but has '2024-02-30' in row 4"),
        (["1.234"], "decimal='.' or decimal=','"),
        (["1.5", "2,5"], "mixes decimal marks"),
        (["$5", "€5"], "mixes units"),
        (["0.5", "50%"], "mixes units"),
        (["01/02/2024"], "dates='dmy' or dates='mdy'"),
        (["13/02/2024", "02/13/2024"], "day first.*row 2.*month first.*row 3"),
        (["2024-01-01 10:00Z", "2024-01-01 10:00"], "time zone"),
    ],
)
def test_doubt_is_an_error(column, words, message):
    with pytest.raises(bi.InputError, match=message):
        column(*words)


def test_an_option_that_contradicts_the_file_is_an_error(column):
    with pytest.raises(bi.InputError, match="row 2"):
        column("1.5", decimal=",")
    with pytest.raises(bi.InputError, match="row 2"):
        column("13/01/2024", dates="mdy")


def test_stray_word_is_settled_by_either_option(column):
    assert column("1", "2", "3+", na="3+").isna().tolist() == [False, False, True]
    assert column("1", "2", "3+", text=["x"]).tolist() == ["1", "2", "3+"]


@pytest.mark.parametrize(
    ("words", "warning"),
    [
        ([*"123456", *"abcd"], "read as text.*'a' in row 8"),
        (["07.5", "12.5"], "leading zero"),
        (["Male", "male"], "two categories"),
    ],
)
def test_text_with_a_warning(column, words, warning):
    with pytest.warns(bi.ImputationWarning, match=warning):
        assert column(*words).tolist() == words


@pytest.mark.parametrize(
    "word",
    [
        *("2024-03-25", "2024/3/25", "25/03/2024", "3/25/2024", "25.03.2024", "25-Mar-2024"),
        *("25mar2024", "March 25th, 2024", "Mon, 25 Mar 2024", "3/25/2024 12:00:00 AM"),
    ],
)
def test_date_spellings(column, word):
    assert column(word).tolist() == [pd.Timestamp(2024, 3, 25)]


def test_order_of_day_and_month(column):
    assert column("01/02/2024", "13/02/2024")[0].month == 2
    assert column("01/02/2024", other="02/13/2024")[0].month == 1
    assert column("01/02/2024", dates="dmy")[0].month == 2
    assert column("01.02.2024")[0].month == 2


def test_times_zones_and_short_years(column):
    assert column("2024-03-25T13:05:09.25")[0] == pd.Timestamp(2024, 3, 25, 13, 5, 9, 250000)
    assert column("2024-03-25 12:00+01:00", "2024-03-25 11:00Z").nunique() == 1
    with pytest.warns(bi.ImputationWarning, match="1999 to 2024"):
        column("25/03/24", "25/03/99")


def test_the_country_na(read):
    with pytest.warns(bi.ImputationWarning, match="kept as a code"):
        assert read("c,x\nDE,1\nNA,\n").c.tolist() == ["DE", "NA"]
    from_r = "c,x\nDE,1\nNA,NA\n"
    with pytest.warns(bi.ImputationWarning, match="read as missing.*not_na"):
        assert read(from_r).c.isna().tolist() == [False, True]
    for kept in (["NA"], {"c": "NA"}):
        frame = read(from_r, not_na=kept)
        assert (frame.c.tolist(), str(frame.x.dtype)) == (["DE", "NA"], "Int64")
    assert read(from_r, na="NA").c.hasnans


def test_missing_codes_match_by_value_and_by_column(read):
    frame = read("a,b\n-99.0,99\n1,-99\n99,2\n", na={None: [-99], "b": [99]})
    assert frame.isna().to_dict("list") == {"a": [True, False, False], "b": [True, True, False]}
    assert str(frame.a.dtype) == "Int64"


@pytest.mark.parametrize("code", [-99, -9, -1, 999, 9999])
def test_suspicious_codes(column, code):
    with pytest.warns(bi.ImputationWarning, match=f"^{code} lies far.*'x'"):
        column(18, 35, code, 80)
    assert column(18, 35, code, 80, not_na=[code])[2] == code


@pytest.mark.parametrize("values", [(18, 60, 99, 85), (-1, 0, 1), (-120, -99, 40), (-9, -5, 8)])
def test_ordinary_extremes_are_not_suspicious(column, values):
    assert column(*values).tolist() == list(values)
