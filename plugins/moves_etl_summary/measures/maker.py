"""What a summary can measure, and the cells of each measure."""

from __future__ import annotations

import difflib
from collections.abc import Mapping, Sequence
from functools import cached_property

import attrs
import polars as pl

from moves_etl import Context, InputError, tons_per
from moves_etl.domain.fields import fold
from moves_etl.domain.labels import SEPARATOR, joined_labels, with_label
from moves_etl.domain.units import GRAMS_PER_TON, POUNDS_PER_TON
from moves_etl.domain.vehicles import OFF_NETWORK
from moves_etl.domain.wording import some
from moves_etl_summary.cells import PLACE
from moves_etl_summary.columns import UNCOUNTED
from moves_etl_summary.fuels import ENERGY, FUEL_BURNED, MMBTU_PER, gallons

PER_TON = {
    "ton": 1.0,
    "tonne": GRAMS_PER_TON / 1e6,
    "kg": GRAMS_PER_TON / 1e3,
    "lb": POUNDS_PER_TON,
    "g": GRAMS_PER_TON,
}
CRITERIA = ("CO", "NOX", "VOC", "SO2", "NH3", "PM10-PRI", "PM25-PRI", "7439921")
_CO2E = "MOVES-98"
_GREENHOUSE_GASES = ("CO2", "CH4", "N2O", "SF6", "NF3", "HFC", "PFC")
_HOTELLING = ("extended-idle-hours", "auxiliary-power-hours", "shore-power-hours", "engine-off-hours")
_ALIASES = {
    "pm25": "PM25-PRI", "pm10": "PM10-PRI", "miles": "vmt", "distance": "vmt", "averagespeed": "speed",
    "avgspeed": "speed", "hoteling": "hotelling", "co2eq": "CO2E", "co2equivalent": "CO2E", "vht": "hours",
    "operatinghours": "hours", "hphr": "hp-hours", "horsepowerhours": "hp-hours", "lead": "7439921",
}  # fmt: skip
_TITLES = {"PM25-PRI": "PM2.5", "PM10-PRI": "PM10", "NOX": "NOx", "CO2E": "CO2e", "vmt": "VMT", "7439921": "Lead"}


@attrs.frozen
class _Activity:
    """The inventory's measures that make it up in each category. If it `is_due`, every county of those has some."""

    unit: str
    parts: Mapping[str, Sequence[str]]
    is_due: bool = True
    box: str = ""  # on MOVES's General Output panel


ACTIVITIES = {
    "vmt": _Activity("mile", {"onroad": ["miles"]}, box="Distance Traveled"),
    "population": _Activity("vehicle", dict.fromkeys(("onroad", "nonroad"), ("population",)), box="Population"),
    "starts": _Activity("start", {"onroad": ["starts"]}, box="Starts"),
    "hours": _Activity(
        "hour", {"onroad": ["operating-hours"], "nonroad": ["source-hours"]}, box="Source Hours Operating"
    ),
    "hp-hours": _Activity("hp-hr", {"nonroad": ["horsepower-hours"]}),
    "hotelling": _Activity("hour", {"onroad": _HOTELLING}, is_due=False, box="Hotelling Hours"),
    "source-hours": _Activity("hour", dict.fromkeys(("onroad", "nonroad"), ("source-hours",)), box="Source Hours"),
    **{name: _Activity("hour", {"onroad": [name]}, is_due=False) for name in ("parked-hours", *_HOTELLING)},
}
PER = {"mile": "vmt", "hour": "hours", "vehicle": "population", "start": "starts", "hp-hr": "hp-hours"}
_OWN = {fold(name): name for name in (*ACTIVITIES, "CO2E", "energy", "gallons", "speed")} | _ALIASES


def own_measure(word: str) -> str | None:
    """The measure that a word names, where that can be told without the data."""
    return _OWN.get(fold(word))


@attrs.frozen(eq=False)
class Measure:
    """`rows` are cells with their `amount`, which is null where it is unknown, and perhaps the `credit` in it.

    A ratio divides their sum by that of the cells in `per`.
    """

    code: str
    title: str
    unit: str
    rows: pl.DataFrame
    per: pl.DataFrame | None = None
    is_mass: bool = False

    @property
    def full_title(self) -> str:
        """With what part of the pollutant it is, such as `PM2.5, exhaust only`."""
        return ", ".join([self.title, *label_phrases(self.rows, "scope")])


def label_phrases(rows: pl.DataFrame, column: str) -> list[str]:
    """Each phrase of the rows' labels, with the places that it holds for if those are not all."""
    if column not in rows.columns or not rows[column].count():
        return []
    places = rows.select("scenario", "category", "county", pl.col(column).str.split(SEPARATOR)).unique()
    every_place = places.drop(column).n_unique()
    return [
        str(phrase) if own.drop(column).n_unique() == every_place else f"{phrase} for {places_of(own.sort('*'))}"
        for (phrase,), own in places.explode(column)
        .drop_nulls(column)
        .sort(column)
        .group_by(column, maintain_order=True)
    ]


@attrs.frozen(eq=False, slots=False)
class Measures:
    """Makes measures of a summary's cells. `notes` collects what a reader of the table must know of the method,
    and `used` the pollutants that the measures are made of."""

    emissions: pl.DataFrame
    activity: pl.DataFrame
    unit: str
    gwp: Mapping[str, float]
    context: Context
    notes: list[str] = attrs.field(factory=list)
    used: set[str] = attrs.field(factory=set)

    @cached_property
    def _held(self) -> set[str]:
        return set(self.emissions["pollutant"].unique().drop_nulls())

    def defaults(self, *, with_miles: bool, with_co2e: bool) -> list[str]:
        has_miles = with_miles and self._activity_rows("vmt").height
        criteria = [code for code in CRITERIA if code in self._held]
        return [*(criteria or sorted(self._held)), *["CO2E"] * with_co2e, *["vmt"] * bool(has_miles)]

    def named(self, word: str) -> Measure:
        name = own_measure(word)
        if name in ACTIVITIES:
            return self.counted(name)
        if name == "speed":
            on_roads = pl.col("road_type").ne_missing(OFF_NETWORK) & (pl.col("category") == "onroad")
            miles, hours = (self.counted(name).rows.filter(on_roads) for name in ("vmt", "hours"))
            idling = "" if hours["road_type"].count() else " The hours include idling off the roads."
            self.notes.append(f"Speed is VMT over operating hours on the roads.{idling}")
            return Measure("speed", "Average speed", "mile/hour", miles, hours)
        if name == "gallons":
            rows = self._of_codes([ENERGY, FUEL_BURNED], "gallons: they need Total Energy Consumption, or nonroad BSFC")
            self.used.update(rows["pollutant"].unique())
            rows, note = gallons(self._with_absent_sources(rows, "fuel"))
            self.notes.append(note)
            return Measure("gallons", "Fuel", "gallon", rows)
        if name == "CO2E":
            return self._co2e()
        if name == "energy":
            return attrs.evolve(self._pollutant(ENERGY), code="energy", title="Energy")
        return self._pollutant(name or word)

    def counted(self, name: str) -> Measure:
        kind, rows = ACTIVITIES[name], self._activity_rows(name)
        if rows.is_empty():
            box = f" Select {kind.box} under General Output in MOVES, and read movesactivityoutput too." * bool(
                kind.box
            )
            self.context.notice(f"The sources have no {name}, so its cells are empty.{box}")
        if (in_part := rows.filter(pl.col("amount").is_null())).height:
            self.context.notice(
                f"Some vehicles in {places_of(in_part)} have no {name}, so the cells with it are empty."
            )
        emitting = self.emissions.filter(pl.col("category").is_in(list(kind.parts)))
        lacking = emitting.join(rows, PLACE, how="anti", nulls_equal=True) if kind.is_due or not rows.height else None
        if lacking is not None and lacking.height:
            if rows.height:
                self.context.notice(f"There is no {name} for {places_of(lacking)}, so the cells with it are empty.")
            unknown = lacking.select(rows.drop("amount").columns).unique(maintain_order=True)
            rows = pl.concat([rows, unknown], how="diagonal")
        if self.emissions["fleet"].count():
            fleets = self.emissions.group_by(PLACE).agg(joined_labels("fleet"))
            rows = rows.join(fleets, PLACE, how="left", nulls_equal=True, maintain_order="left")
        return Measure(name, _TITLES.get(name, name.replace("-", " ").capitalize()), kind.unit, rows)

    def traffic(self) -> pl.DataFrame:
        """The vehicles on each link of a project. At other scales a link's ID spells its county."""
        county = pl.col("county").cast(pl.Int64, strict=False)
        spelled = (pl.col("link") // 100 == county) | (pl.col("link") // 10_000 == county)
        return self._activity_rows("population").filter(~spelled.fill_null(False), pl.col("link").is_not_null())

    def with_off_network_miles(self) -> Measures:
        """MOVES writes no distance for a project's off-network link. Where that is the only link, its miles are 0."""
        on_roads = self.emissions.filter(pl.col("road_type").ne_missing(OFF_NETWORK))
        parked = self.traffic().filter(road_type=OFF_NETWORK).join(on_roads, PLACE, how="anti", nulls_equal=True)
        zeros = parked.drop("amount").with_columns(measure=pl.lit("miles"), quantity=0.0)
        return attrs.evolve(self, activity=pl.concat([self.activity, zeros], how="diagonal"))

    def _activity_rows(self, name: str) -> pl.DataFrame:
        parts = ACTIVITIES[name].parts.items()
        wanted = ((pl.col("category") == category) & pl.col("measure").is_in(own) for category, own in parts)
        return self.activity.filter(pl.any_horizontal(wanted)).drop("measure").rename({"quantity": "amount"})

    def _co2e(self) -> Measure:
        gases = {"CO2": 1.0} | {self._code(gas): potential for gas, potential in self.gwp.items()}
        if not self.gwp:
            own = self.emissions.filter(pl.col("pollutant").is_in([_CO2E, "CO2E"]))
            gassy = self.emissions.filter(pl.col("pollutant").is_in(list(self._greenhouse_gases)))
            if (lacking := gassy.join(own, PLACE, how="anti", nulls_equal=True)).height or own.is_empty():
                raise InputError(
                    f"MOVES's own CO2 equivalent (pollutant 98) is not in {places_of(lacking) or 'the sources'}. "
                    "Give your warming potentials, as in --gwp CH4=28,N2O=265, or select CO2 Equivalent in MOVES."
                )
            if (
                others := sorted(self._greenhouse_gases - set(_GREENHOUSE_GASES[:3]))
                if "CO2E" not in self._held
                else []
            ):
                raise InputError(
                    f"MOVES's own CO2 equivalent leaves out {some(map(self._title, others))}, which the sources have. "
                    "Give your warming potentials for all gases with --gwp."
                )
            self.notes.append("CO2e is MOVES's own CO2 equivalent, with the warming potentials of its version.")
            return self._in_unit("CO2E", "CO2e", own)
        if unweighted := sorted(self._greenhouse_gases - gases.keys()):
            raise InputError(
                f"--gwp has no potential for {some(map(self._title, unweighted))}, which the sources have. "
                f"Add it, as in {unweighted[0]}=N; {unweighted[0]}=0 leaves it out."
            )
        parts = {code: self._pollutant(code).rows for code, potential in gases.items() if potential or code == "CO2"}
        weighted = [rows.with_columns(pl.col("amount", "credit") * gases[code]) for code, rows in parts.items()]
        self.notes.append("CO2e is " + " + ".join(f"{gases[code]:g} x {code}" for code in parts) + ".")
        rows = pl.concat(weighted)
        if left_out := sorted(self._greenhouse_gases - parts.keys()):
            rows = with_label(rows, "scope", f"without {some(map(self._title, left_out))}")
        return Measure("CO2E", "CO2e", self.unit, rows, is_mass=True)

    @cached_property
    def _greenhouse_gases(self) -> set[str]:
        """Those that the sources have."""
        listed = self.context.reference("codes", "pollutant")
        known = [] if listed is None else listed.filter(pl.col("kind").str.contains("GHG"))["code"].to_list()
        return self._held & {*known, *_GREENHOUSE_GASES}

    def _pollutant(self, word: str) -> Measure:
        code = self._code(word)
        rows = self.emissions.filter(pollutant=code)
        if rows.is_empty() and code.startswith("MOVES-") and "pollutant_id" in rows.columns:
            rows = self.emissions.filter(pollutant_id=int(code.removeprefix("MOVES-")))
        if rows.is_empty():
            raise InputError(
                f"The sources have no {self._title(code)}. They have {some(map(self._title, sorted(self._held)), 30)}."
            )
        return self._in_unit(code, self._title(code), self._with_absent_sources(rows, self._title(code)))

    def _with_absent_sources(self, rows: pl.DataFrame, title: str) -> pl.DataFrame:
        """Vehicles and equipment that lack a pollutant were not modeled for it. Nonpoint sources may not emit it."""
        lacking = self.emissions.join(rows, PLACE, how="anti", nulls_equal=True)
        if (nonpoint := lacking.filter(category="nonpoint")).height:
            self.context.notice(f"There is no {title} in {places_of(nonpoint)}.")
        if (mobile := lacking.filter(pl.col("category") != "nonpoint")).height:
            return with_label(rows, "scope", f"without the {title} of {places_of(mobile).replace(SEPARATOR, ' and ')}")
        return rows

    def _of_codes(self, codes: Sequence[str], what: str) -> pl.DataFrame:
        if (rows := self.emissions.filter(pl.col("pollutant").is_in(codes))).is_empty():
            raise InputError(f"The sources cannot give {what}. Select that in MOVES.")
        return rows

    def _in_unit(self, code: str, title: str, rows: pl.DataFrame) -> Measure:
        self.used.update(rows["pollutant"].unique())
        unit = pl.col("unit")
        scales = {
            self.unit: tons_per(unit.str.strip_prefix("FUEL-")) * PER_TON[self.unit],
            "MMBtu": unit.replace_strict(MMBTU_PER, default=None, return_dtype=pl.Float64),
            "mole": pl.when(unit == "MOL").then(1.0),
        }
        for name, scale in scales.items():
            if not rows.select(scale.has_nulls()).item():
                rows = rows.with_columns(amount=pl.col("emissions") * scale, credit=pl.col("credit") * scale)
                rows = rows.drop("source", "pollutant", "unit", "emissions")
                return Measure(code, title, name, rows, is_mass=name == self.unit)
        if "ENERGY" in rows["unit"]:
            raise InputError("A run does not state its unit of energy. Put movesrun or the RunSpec beside it.")
        units = some(map(str, rows["unit"].unique().sort()))
        raise InputError(f"{title} is given in {units}, which cannot be made {self.unit}. Correct the unit.")

    @cached_property
    def _species(self) -> pl.DataFrame:
        """MOVES's pollutants, each with the `code` that stands for it alone."""
        species = self.context.reference("species", "pollutants")
        if species is None:
            return pl.DataFrame(schema={"pollutant_id": pl.Int64, "code": pl.String, "name": pl.String})
        alone = pl.when(pl.len().over("code") == 1).then("code")
        return species.select("pollutant_id", "name", code=pl.coalesce(alone, pl.format("MOVES-{}", "pollutant_id")))

    @cached_property
    def _names(self) -> list[tuple[str, str]]:
        """Codes with their names. EIS's come first, as they stand for all the parts of a pollutant."""
        listed, ids = self.context.reference("codes", "pollutant"), self.context.reference("catalog", "ids")
        names = [] if listed is None else listed["code", "name"].drop_nulls().rows()
        names += self._species["code", "name"].rows()
        if ids is not None:
            long = ids.filter(column="pollutantID").join(self._species, left_on="id", right_on="pollutant_id")
            names += long["code", "name"].rows()
        return names

    def _code(self, word: str) -> str:
        """The code that a word stands for. Of several, the one that the sources have."""
        text = own_measure(word) or word.strip().upper()
        id = text.removeprefix("MOVES-")
        codes = [text] if text in self._held or any(text == code for code, _ in self._names) else []
        if id.isascii() and id.isdecimal() and len(id) < 5:
            codes = [*self._species.filter(pollutant_id=int(id))["code"], f"MOVES-{int(id)}"][:1] + codes
        if text.startswith("EIS-"):
            return text.removeprefix("EIS-")
        codes = codes or [code for code, name in self._names if fold(name) == fold(word)]
        if not codes:
            known = [*ACTIVITIES, "CO2E", "energy", "gallons", "speed", *sorted(self._held)]
            close = difflib.get_close_matches(word, [*known, *(name for _, name in self._names)], 1)
            guess = f"Did you mean {close[0]!r}? " if close else ""
            raise InputError(f"There is no measure {word!r}. {guess}The sources may give: {some(known, 40)}.")
        held = [code for code in dict.fromkeys(codes) if code in self._held]
        if text.isdecimal() and text in held and text != codes[0] and self._has_id(int(text)):
            raise InputError(
                f"{word} is an ID in MOVES and another pollutant's code in EIS. Write MOVES-{id} or EIS-{id}."
            )
        return (held or codes)[0]

    def _has_id(self, id: int) -> bool:
        return "pollutant_id" in self.emissions.columns and id in self.emissions["pollutant_id"]

    def _title(self, code: str) -> str:
        if code in _TITLES or not (code.isdecimal() or code.startswith("MOVES-")):
            return _TITLES.get(code, code)
        return next((name for known, name in self._names if known == code), code)


def places_of(rows: pl.DataFrame) -> str:
    """Such as `nonroad in 36001, 36003`."""
    groups = rows.group_by("scenario", "category", maintain_order=True).agg(
        pl.col("county").drop_nulls().unique().sort()
    )
    return "; ".join(
        f"the {category} sources" + f" of {some(counties, 5)}" * bool(counties) + f" in {scenario}" * bool(scenario)
        for scenario, category, counties in groups.rows()
    )


def per_activity(measure: Measure, activity: Measure, context: Context) -> Measure:
    """The measure over the activity of the same places. Where a place has none, its part is unknown."""
    known = activity.rows.drop_nulls("amount")
    marks = known.select(*PLACE, has_activity=True).unique()
    rows = measure.rows.join(marks, PLACE, how="left", nulls_equal=True, maintain_order="left")
    if known.height and (lacking := rows.filter(pl.col("has_activity").is_null())).height:
        context.notice(
            f"There is no {activity.code} for {places_of(lacking)}, so the factors with them are empty. "
            "Add category to --by, or leave them out."
        )
    rows = rows.with_columns(pl.when("has_activity").then("amount")).drop("has_activity")
    per = activity.rows.join(measure.rows, PLACE, how="semi", nulls_equal=True).drop(UNCOUNTED, strict=False)
    return attrs.evolve(measure, unit=f"{measure.unit}/{activity.unit}", rows=rows, per=per)
