"""The names of codes and IDs. A user is never shown a bare `71432` or `MOVES-91`."""

from functools import cache

from moves_etl.domain import species
from moves_etl.domain.codes.lists import built_in, built_in_names


@cache
def names_in_list(list_name: str) -> dict[str, str]:
    """The name of each code of a built-in EIS list, such as `county`, as far as it is known."""
    further = built_in_names().filter(list=list_name)
    return dict(further["code", "name"].rows()) | dict(built_in(list_name)["code", "name"].drop_nulls().rows())


def pollutant_name(code: str) -> str:
    """A code that people know, such as NOX, stays. A toxic's number and a MOVES-ID give way to the name."""
    if code.isdecimal():
        return names_in_list("pollutant").get(code, code)
    moves_id = code.removeprefix("MOVES-")
    return (species.title(int(moves_id)) if moves_id.isdecimal() else None) or code
