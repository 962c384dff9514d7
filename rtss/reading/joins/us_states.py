"""The postal and FIPS codes of US states, which agencies use interchangeably with their names."""

_TABLE = (
    "AL Alabama,AK Alaska,AZ Arizona,AR Arkansas,CA California,CO Colorado,CT Connecticut,DE Delaware,"
    "DC District of Columbia,FL Florida,GA Georgia,HI Hawaii,ID Idaho,IL Illinois,IN Indiana,IA Iowa,KS Kansas,"
    "KY Kentucky,LA Louisiana,ME Maine,MD Maryland,MA Massachusetts,MI Michigan,MN Minnesota,MS Mississippi,"
    "MO Missouri,MT Montana,NE Nebraska,NV Nevada,NH New Hampshire,NJ New Jersey,NM New Mexico,NY New York,"
    "NC North Carolina,ND North Dakota,OH Ohio,OK Oklahoma,OR Oregon,PA Pennsylvania,RI Rhode Island,"
    "SC South Carolina,SD South Dakota,TN Tennessee,TX Texas,UT Utah,VT Vermont,VA Virginia,WA Washington,"
    "WV West Virginia,WI Wisconsin,WY Wyoming,AS American Samoa,GU Guam,MP Northern Mariana Islands,"
    "PR Puerto Rico,VI Virgin Islands"
)
_NAMES = {entry[:2]: entry[3:] for entry in _TABLE.split(",")}
_OTHER_FORM = _NAMES | {name.upper(): code for code, name in _NAMES.items()}

# The states are numbered in the order of their names, with gaps where the territories once were.
_NUMBERS = [*(number for number in range(1, 57) if number not in (3, 7, 14, 43, 52)), 60, 66, 69, 72, 78]
_FIPS = {
    form.upper(): f"{number:02}"
    for number, (code, name) in zip(_NUMBERS, _NAMES.items(), strict=True)
    for form in (code, name, str(number), f"{number:02}")
} | dict.fromkeys(["US", "USA", "UNITED STATES"], "US")


def fips_code(label: str) -> str | None:
    """The two digits of a state that is named in any of the usual ways, or US for the nation."""
    return _FIPS.get(label.upper())


def other_form(labels: list[str]) -> list[str] | None:
    """Names for codes and codes for names, if nearly all the labels are of US states."""
    others = [_OTHER_FORM.get(label.upper(), "") for label in labels]
    return others if others.count("") <= 0.15 * len(labels) else None
