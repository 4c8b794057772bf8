"""Makes the measure that a word of --measures or of a budget names."""

from __future__ import annotations

from collections.abc import Mapping

import attrs

from moves_etl_summary.measures.activity import ActivityMeasures
from moves_etl_summary.measures.declared import find_declaration, make_declared
from moves_etl_summary.measures.emissions import EmissionMeasures
from moves_etl_summary.measures.measure import ACTIVITIES, Measure, parse_measure
from moves_etl_summary.measures.pollutants import CRITERIA_AND_LEAD


@attrs.frozen(eq=False)
class MeasureMaker:
    emissions: EmissionMeasures
    activity: ActivityMeasures
    gwp: Mapping[str, float]
    _measures_by_word: dict[str, Measure] = attrs.field(factory=dict)

    def list_defaults(self, *, with_vmt: bool) -> list[str]:
        """The criteria pollutants of the sources, or all their pollutants if they have none of those."""
        present = self.emissions.pollutants.present
        words = [code for code in CRITERIA_AND_LEAD if code in present] or sorted(present)
        if self.gwp:
            words.append("CO2E")
        if with_vmt and self.activity.select("vmt").height:
            words.append("vmt")
        return words

    def make(self, word: str) -> Measure:
        if word not in self._measures_by_word:
            self._measures_by_word[word] = self._make_anew(word)
        return self._measures_by_word[word]

    def _make_anew(self, word: str) -> Measure:
        if declaration := find_declaration(word):
            emissions = attrs.evolve(self.emissions, unit="ton") if declaration.unit else self.emissions
            parts = MeasureMaker(emissions, self.activity, self.gwp)
            return make_declared(declaration, parts._make_built_in, self.activity.context)
        return self._make_built_in(word)

    def _make_built_in(self, word: str) -> Measure:
        name = parse_measure(word)
        if name in ACTIVITIES:
            return self.activity.make(name)
        if name == "speed":
            return self.activity.make_speed()
        if name == "energy":
            return self.emissions.make_energy()
        if name == "gallons":
            return self.emissions.make_gallons()
        if name == "CO2E":
            return self.emissions.make_weighted_co2e(self.gwp) if self.gwp else self.emissions.make_moves_co2e()
        return self.emissions.make_pollutant(name or word)
