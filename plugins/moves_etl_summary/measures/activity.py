"""The measures of activity, such as VMT and speed, and emission factors."""

from __future__ import annotations

import attrs
import polars as pl

from moves_etl import Context
from moves_etl.domain.labels import join_labels
from moves_etl.domain.vehicles import OFF_NETWORK
from moves_etl_summary.columns import EMISSIONS_ONLY, PLACE
from moves_etl_summary.measures.measure import ACTIVITIES, Measure
from moves_etl_summary.shape import BASIS
from moves_etl_summary.wording import describe_sources

_IS_ON_ROADS = pl.col("road_type").ne_missing(OFF_NETWORK)


@attrs.frozen(eq=False)
class ActivityMeasures:
    """Makes measures of a summary's cells of activity. The emissions show where there should be some."""

    emissions: pl.DataFrame
    activity: pl.DataFrame
    context: Context

    def select(self, name: str) -> pl.DataFrame:
        """The cells of one of the ACTIVITIES, with their `amount`."""
        is_part = [
            (pl.col("category") == category) & pl.col("measure").is_in(measures)
            for category, measures in ACTIVITIES[name].parts.items()
        ]
        return self.activity.filter(pl.any_horizontal(is_part)).drop("measure").rename({"quantity": "amount"})

    def make(self, name: str) -> Measure:
        rows = self.select(name)
        self._note_gaps(name, rows)
        if ACTIVITIES[name].in_every_county or rows.is_empty():
            rows = self._add_unknown_places(name, rows)
        if self.emissions["fleet"].count():
            fleets = self.emissions.group_by(PLACE).agg(join_labels("fleet"))
            rows = rows.join(fleets, PLACE, how="left", nulls_equal=True, maintain_order="left")
        return Measure(name, ACTIVITIES[name].title, ACTIVITIES[name].unit, rows)

    def _note_gaps(self, name: str, rows: pl.DataFrame) -> None:
        if rows.is_empty():
            notice = f"The sources have no {name}, so its cells are empty."
            if checkbox := ACTIVITIES[name].checkbox:
                notice += f" Select {checkbox} under General Output in MOVES, and read movesactivityoutput too."
            self.context.notice(notice)
        unknown = rows.filter(pl.col("amount").is_null())
        if BASIS in unknown.columns and (is_grown := unknown[BASIS].str.contains("grown").fill_null(False)).any():
            self.context.notice(f"Growth factors are for emissions, so a grown year has no {name}.")
            unknown = unknown.filter(~is_grown)
        if unknown.height:
            sources = describe_sources(unknown)
            self.context.notice(f"Some vehicles in {sources} have no {name}, so the cells with it are empty.")

    def _add_unknown_places(self, name: str, rows: pl.DataFrame) -> pl.DataFrame:
        """Add cells with no amount where there are emissions and none of the activity."""
        emitting = self.emissions.filter(pl.col("category").is_in(list(ACTIVITIES[name].parts)))
        lacking = emitting.join(rows, PLACE, how="anti", nulls_equal=True)
        if lacking.is_empty():
            return rows
        if rows.height:
            self.context.notice(f"There is no {name} for {describe_sources(lacking)}, so the cells with it are empty.")
        unknown = lacking.select(rows.drop("amount").columns).unique(maintain_order=True)
        return pl.concat([rows, unknown], how="diagonal")

    def make_speed(self) -> Measure:
        is_driving = _IS_ON_ROADS & (pl.col("category") == "onroad")
        miles = self.make("vmt").rows.filter(is_driving)
        hours = self.make("hours").rows.filter(is_driving)
        note = "Speed is VMT over operating hours on the roads."
        if not hours["road_type"].count():
            note += " The hours include idling off the roads."
        return Measure("speed", "Average speed", "mile/hour", miles, per=hours, note=note)

    def select_link_traffic(self) -> pl.DataFrame:
        """The vehicles on each link of a project. At other scales a link's ID begins with its county's."""
        link = pl.col("link")
        county = pl.col("county").cast(pl.Int64, strict=False)
        is_of_a_county = (link // 100 == county) | (link // 10_000 == county)
        return self.select("population").filter(~is_of_a_county.fill_null(False), link.is_not_null())

    def with_off_network_miles(self) -> ActivityMeasures:
        """MOVES writes no distance for a project's off-network link. Where that is the only link, its miles are 0."""
        off_network = self.select_link_traffic().filter(road_type=OFF_NETWORK)
        only_links = off_network.join(self.emissions.filter(_IS_ON_ROADS), PLACE, how="anti", nulls_equal=True)
        zero_miles = only_links.drop("amount").with_columns(measure=pl.lit("miles"), quantity=0.0)
        return attrs.evolve(self, activity=pl.concat([self.activity, zero_miles], how="diagonal"))


def divide_by_activity(measure: Measure, activity: Measure, context: Context) -> Measure:
    """The measure over the activity of the same places. Where a place has none, its part is unknown."""
    active_places = activity.rows.drop_nulls("amount").select(*PLACE, has_activity=True).unique()
    rows = measure.rows.join(active_places, PLACE, how="left", nulls_equal=True, maintain_order="left")
    lacking = rows.filter(pl.col("has_activity").is_null())
    if active_places.height and lacking.height:
        context.notice(
            f"There is no {activity.code} for {describe_sources(lacking)}, so the factors with them are empty. "
            "Add category to --by, or leave them out."
        )
    rows = rows.with_columns(pl.when("has_activity").then("amount")).drop("has_activity")
    divisor = activity.rows.join(measure.rows, PLACE, how="semi", nulls_equal=True).drop(EMISSIONS_ONLY, strict=False)
    return attrs.evolve(measure, unit=f"{measure.unit}/{activity.unit}", rows=rows, per=divisor)
