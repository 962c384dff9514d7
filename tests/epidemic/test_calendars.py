import pytest

from rtss.epidemic.calendars import holiday_dates
from rtss.errors import DataError, OptionError


def days(*arguments):
    return list(holiday_dates(*arguments).index.strftime("%m-%d"))


def test_a_country_and_its_parts():
    assert days("US", "2021-11-20", "2022-01-02") == ["11-25", "12-24", "12-25", "12-31", "01-01"]
    assert days("DE", "2024-01-01", "2024-01-31") == ["01-01"]
    assert days("de-by", "2024-01-01", "2024-01-31") == ["01-01", "01-06"]
    assert holiday_dates("DE", "2024-12-25", "2024-12-25").tolist() == ["Christmas Day"]
    assert holiday_dates("US", "2024-08-01", "2024-08-31").empty


def test_a_country_has_what_most_of_its_parts_keep():
    assert days("GB", "2024-03-25", "2024-04-07") == days("CH", "2024-03-25", "2024-04-03") == ["03-29", "04-01"]
    assert days("GB-SCT", "2024-03-25", "2024-04-07") == ["03-29"]
    assert days("DE", "2024-10-04", "2024-11-30") == []


def test_sundays_are_not_holidays():
    assert days("SE", "2024-02-01", "2024-02-29") == []


def test_a_file_of_dates(tmp_path):
    path = tmp_path / "days.csv"
    path.write_text("date,name\n# ours\n2024-03-05,Fair\n\n2024-03-01\nFeast;2024-03-09\n2025-01-01\n")
    names = holiday_dates(str(path), "2024-01-01", "2024-12-31")
    assert names.tolist() == ["holiday", "Fair", "Feast"]
    assert list(names.index.day) == [1, 5, 9]


@pytest.mark.parametrize(
    ("spec", "says"),
    [("XX", "No calendar"), ("DE-ZZ", "one of its parts: BB"), ("Germany", "neither a file"), (3, "neither a file")],
)
def test_an_unknown_calendar(spec, says):
    with pytest.raises(OptionError, match=says):
        holiday_dates(spec, "2024-01-01", "2024-12-31")


@pytest.mark.parametrize(
    ("text", "says"), [("2024-01-01\n3/4/24\n", "Line 2"), ("2024-02-30", "Line 1"), ("", "no holi")]
)
def test_a_bad_file(tmp_path, text, says):
    (tmp_path / "days.txt").write_text(text)
    with pytest.raises(DataError, match=says):
        holiday_dates(tmp_path / "days.txt", "2024-01-01", "2024-12-31")
