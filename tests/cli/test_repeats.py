import pytest

ALDER = ("estimate", "example", "--only", "Alder")


@pytest.mark.parametrize("flag", ["--delay", "--generation-time"])
def test_the_second_wins_with_a_warning(cli, flag):
    twice, once = cli(*ALDER, flag, "5,2", f"{flag}=3,2"), cli(*ALDER, flag, "3,2")
    assert (twice.code, twice.out) == (0, once.out)
    assert f"Warning: {flag} is given 2 times, and only the last counts: 3,2." in twice.err
    assert f"{flag} 5,2+3,2" in twice.err
    assert "times" not in once.err


def test_families_and_sums_reach_the_model(cli):
    run = cli("estimate", "example", "--only", "Alder", "--delay", "5,2+3,2", "--generation-time", "weibull:5,2")
    assert "mean 5.0 and sd 2.0 days (Weibull)" in run.err
    assert "mean 8.0 and sd 2.8 days (a sum of 2)" in run.err
