"""What differs in a RunSpec, and in running it, from one MOVES to the next."""

import attrs


@attrs.frozen
class Release:
    """`name` is the RunSpec's version. MOVES6 drops the input database of a RunSpec of any other major version.

    `folder` is where the installer puts it on Windows, by its docs/CommandLineMOVES.md.
    `absent_pairs` are MOVES5's pollutants and processes that it lacks.
    """

    name: str
    folder: str
    absent_pairs: frozenset[tuple[int, int]] = frozenset()

    @property
    def major(self) -> str:
        return self.name.partition(".")[0]


_CRANKCASE_CO2_EQUIVALENT = frozenset({(98, 15), (98, 16), (98, 17)})
RELEASES = {
    4: Release("MOVES4.0.1", r"C:\Users\Public\EPA\MOVES\MOVES4", _CRANKCASE_CO2_EQUIVALENT),
    5: Release("MOVES5.0.0", r"C:\Users\Public\EPA\MOVES\MOVES5"),
    6: Release("MOVES6.0.0", r"C:\Users\Public\EPA\MOVES\MOVES6.0"),
}
