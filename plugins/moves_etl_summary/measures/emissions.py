"""The measures that are made of emissions: each pollutant, energy, gallons and CO2e."""

from __future__ import annotations

from collections.abc import Mapping

import attrs
import polars as pl

from moves_etl import Context, InputError
from moves_etl.domain.labels import SEPARATOR, with_label
from moves_etl.domain.names import MOVES_PREFIX
from moves_etl.domain.wording import some
from moves_etl_summary.columns import IS_MOBILE, PLACE
from moves_etl_summary.measures.gallons import convert_to_gallons
from moves_etl_summary.measures.measure import Measure
from moves_etl_summary.measures.pollutants import GASES_OF_MOVES, Pollutants
from moves_etl_summary.measures.units import (
    ENERGY,
    FUEL_BURNED,
    UNITS_PER_TON,
    mmbtu_per_unit,
    refuse_unknown_energy_unit,
    scale_cells,
    tons_per_unit,
)
from moves_etl_summary.wording import describe_sources

_CO2E_CODES = ("MOVES-98", "CO2E")


@attrs.frozen(eq=False)
class EmissionMeasures:
    """Makes measures of a summary's cells of emissions, with each mass in `unit`."""

    emissions: pl.DataFrame
    pollutants: Pollutants
    unit: str
    context: Context

    def make_pollutant(self, word: str) -> Measure:
        code = self.pollutants.find_code(word)
        title = self.pollutants.find_title(code)
        rows = self.emissions.filter(pollutant=code)
        if rows.is_empty() and code.startswith(MOVES_PREFIX) and "pollutant_id" in rows.columns:
            # It is one of several parts of an EIS pollutant, as brake wear is of PM2.5.
            rows = self.emissions.filter(pollutant_id=int(code.removeprefix(MOVES_PREFIX)))
        if rows.is_empty():
            present_titles = self.pollutants.list_titles(self.pollutants.present, 30)
            raise InputError(f"The sources have no {title}. They have {present_titles}.")
        return self._convert(code, title, self._label_absent_sources(rows, title))

    def make_energy(self) -> Measure:
        return attrs.evolve(self.make_pollutant(ENERGY), code="energy", title="Energy")

    def make_gallons(self) -> Measure:
        rows = self.emissions.filter(pl.col("pollutant").is_in([ENERGY, FUEL_BURNED]))
        if rows.is_empty():
            raise InputError(
                "The sources cannot give gallons: they need Total Energy Consumption, or nonroad BSFC. "
                "Select that in MOVES."
            )
        gallons, note = convert_to_gallons(self._label_absent_sources(rows, "fuel"))
        return Measure("gallons", "Fuel", "gallon", gallons, pollutants=_list_pollutants(rows), note=note)

    def make_moves_co2e(self) -> Measure:
        """The CO2 equivalent that MOVES has worked out, which must cover every greenhouse gas of the sources."""
        gases = self.pollutants.greenhouse_gases
        rows = self.emissions.filter(pl.col("pollutant").is_in(_CO2E_CODES))
        gas_rows = self.emissions.filter(pl.col("pollutant").is_in(list(gases)))
        lacking = gas_rows.join(rows, PLACE, how="anti", nulls_equal=True)
        if lacking.height or rows.is_empty():
            raise InputError(
                f"MOVES's own CO2 equivalent (pollutant 98) is not in {describe_sources(lacking) or 'the sources'}. "
                'Give your warming potentials, as in --gwp "CH4=28,N2O=265", or select CO2 Equivalent in MOVES.'
            )
        other_gases = gases.difference(GASES_OF_MOVES)
        if other_gases and "CO2E" not in self.pollutants.present:
            raise InputError(
                f"MOVES's own CO2 equivalent leaves out {self.pollutants.list_titles(other_gases)}, which the sources "
                "have. Give your warming potentials for all gases with --gwp."
            )
        note = "CO2e is MOVES's own CO2 equivalent, with the warming potentials of its version."
        return attrs.evolve(self._convert("CO2E", "CO2e", rows), note=note)

    def make_weighted_co2e(self, gwp: Mapping[str, float]) -> Measure:
        """The CO2 equivalent by the user's warming potentials. A potential of 0 leaves a gas out."""
        potentials = {"CO2": 1.0} | {self.pollutants.find_code(gas): potential for gas, potential in gwp.items()}
        if unweighted := sorted(self.pollutants.greenhouse_gases - potentials.keys()):
            raise InputError(
                f"--gwp has no potential for {self.pollutants.list_titles(unweighted)}, which the sources have. "
                f"Add it, as in {unweighted[0]}=N; {unweighted[0]}=0 leaves it out."
            )
        potentials = {code: potential for code, potential in potentials.items() if potential or code == "CO2"}
        weighted_rows = []
        pollutants: set[str] = set()
        for code, potential in potentials.items():
            gas = self.make_pollutant(code)
            weighted_rows.append(gas.rows.with_columns(pl.col("amount", "credit") * potential))
            pollutants |= gas.pollutants
        rows = pl.concat(weighted_rows)
        if left_out := self.pollutants.greenhouse_gases - potentials.keys():
            rows = with_label(rows, "scope", f"without {self.pollutants.list_titles(left_out)}")
        terms = [f"{potential:g} x {self.pollutants.find_title(code)}" for code, potential in potentials.items()]
        note = f"CO2e is {' + '.join(terms)}."
        return Measure("CO2E", "CO2e", self.unit, rows, is_mass=True, pollutants=frozenset(pollutants), note=note)

    def _label_absent_sources(self, rows: pl.DataFrame, title: str) -> pl.DataFrame:
        """Vehicles and equipment that lack a pollutant were not modeled for it. Other sources may not emit it."""
        lacking = self.emissions.join(rows, PLACE, how="anti", nulls_equal=True)
        stationary = lacking.filter(~IS_MOBILE)
        if stationary.height:
            self.context.notice(f"There is no {title} in {describe_sources(stationary)}.")
        mobile = lacking.filter(IS_MOBILE)
        if mobile.is_empty():
            return rows
        sources = describe_sources(mobile).replace(SEPARATOR, " and ")  # the separator would split the label
        categories = mobile["category"].unique().to_list()
        # A category with none of the pollutant has no row to bear the label, so all rows do.
        is_short = pl.col("category").is_in(categories) | pl.lit(not set(categories) <= set(rows["category"]))
        return with_label(rows, "scope", pl.when(is_short).then(pl.lit(f"without the {title} of {sources}")))

    def _convert(self, code: str, title: str, rows: pl.DataFrame) -> Measure:
        """A measure of mass, of energy or of moles, whichever all the rows are."""
        factors = {
            self.unit: tons_per_unit() * UNITS_PER_TON[self.unit],
            "MMBtu": mmbtu_per_unit(),
            "mole": pl.when(unit="MOL").then(1.0),
        }
        for unit, factor in factors.items():
            if not rows.select(factor.has_nulls()).item():
                cells = scale_cells(rows, factor)
                return Measure(code, title, unit, cells, is_mass=unit == self.unit, pollutants=_list_pollutants(rows))
        refuse_unknown_energy_unit(rows)
        units = some(map(str, rows["unit"].unique().sort()))
        raise InputError(f"{title} is given in {units}, which cannot be made {self.unit}. Correct the unit.")


def _list_pollutants(rows: pl.DataFrame) -> frozenset[str]:
    return frozenset(rows["pollutant"].unique())
