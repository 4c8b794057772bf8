"""Synthetic county databases that break no check, as {table: rows} in MOVES's own columns."""

import polars as pl

SOURCE_TYPES = [11, 21, 31, 32, 41, 42, 43, 51, 52, 53, 54, 61, 62]
CLASS_SIZES = {10: 1, 25: 3, 40: 3, 50: 4, 60: 2}
AXES = {
    "sourceTypeID": SOURCE_TYPES,
    "HPMSVtypeID": list(CLASS_SIZES),
    "roadTypeID": [2, 3, 4, 5],
    "dayID": [2, 5],
    "hourID": range(1, 25),
    "hourDayID": [hour * 10 + day for hour in range(1, 25) for day in (2, 5)],
    "monthID": range(1, 13),
    "monthGroupID": range(1, 13),
    "ageID": range(41),
    "avgSpeedBinID": range(1, 17),
}
VMT_TABLES = ("sourcetypeyearvmt", "sourcetypedayvmt", "hpmsvtypeyear", "hpmsvtypeday")
STARTS_TABLES = ("starts", "startsperday", "startsperdaypervehicle")
OVERWRITTEN = ("emissionratebyage", "fuelformulation", "fuelsupply", "nrfuelsupply", "zonemonthhour")
C = pl.col


def grid(axes="", **columns):
    """Every combination of the named axes and of the lists, with the other columns constant or computed."""
    lists = {name: AXES[name] for name in axes.split()} | {n: v for n, v in columns.items() if isinstance(v, list)}
    rows = pl.DataFrame({"_": [0]})
    for name, values in lists.items():
        rows = rows.join(pl.DataFrame({name: list(values)}), how="cross", maintain_order="left_right")
    rest = {n: v if isinstance(v, pl.Expr) else pl.lit(v) for n, v in columns.items() if n not in lists}
    return rows.with_columns(**rest).drop("_").cast({pl.Int32: pl.Int64})


def share(weight, by):
    return weight / weight.sum().over(by.split())


def avft(year):
    """Every fuel that a source type can have, with all of the share on the first."""
    fuels = {11: [1], 21: [1, 2, 5, 9], 31: [1, 2, 5, 9], 32: [1, 2, 5, 9], 62: [2, 3, 9]}
    rows = [
        (kind, model_year, fuel, 30 if fuel == 9 else 1, float(not place))
        for kind in SOURCE_TYPES
        for model_year in range(year - 40, year + 1)
        for place, fuel in enumerate(fuels.get(kind, [1, 2, 3, 9]))
    ]
    return pl.DataFrame(
        rows, ["sourceTypeID", "modelYearID", "fuelTypeID", "engTechID", "fuelEngFraction"], orient="row"
    )


def onroad(county=36109, year=2023):
    """The usual tables filled, and the optional ones present but empty."""
    empty = {name: rows.clear() for name, rows in optional(county, year).items()}
    return empty | {"auditlog": grid(importerName="").clear()} | usual(county, year)


def usual(county=36109, year=2023):
    county = int(county)
    state, zone = county // 1000, county * 10
    commute = 1 + C("hourID") / 24 + 2 * ((C("dayID") == 5) & C("hourID").is_between(7, 9))
    speed = C("avgSpeedBinID") + C("roadTypeID") + C("hourDayID") % 10 * 7
    return {
        "year": grid(yearID=year, isBaseYear="Y", fuelYearID=year),
        "state": grid(stateID=state, stateName="SYNTHETIC", stateAbbr="SY", idleRegionID=101),
        "county": grid(countyID=county, stateID=state, countyName="Synthetic County", altitude="L").with_columns(
            GPAFract=0.0, barometricPressure=29.0, countyTypeID=pl.lit(1, pl.Int64), msa=pl.lit("Non-MSA")
        ),
        "zone": grid(zoneID=zone, countyID=county, startAllocFactor=1.0, idleAllocFactor=1.0, SHPAllocFactor=1.0),
        "zoneroadtype": grid("roadTypeID", zoneID=zone, SHOAllocFactor=1.0),
        "avft": avft(year),
        "avgspeeddistribution": grid(
            "sourceTypeID roadTypeID hourDayID avgSpeedBinID",
            avgSpeedFraction=share(speed, "sourceTypeID roadTypeID hourDayID"),
        ),
        "monthvmtfraction": grid("sourceTypeID monthID", monthVMTFraction=share(C("monthID") + 40, "sourceTypeID")),
        "dayvmtfraction": grid(
            "sourceTypeID monthID roadTypeID dayID", dayVMTFraction=pl.when(dayID=2).then(0.25).otherwise(0.75)
        ),
        "hourvmtfraction": grid(
            "sourceTypeID roadTypeID dayID hourID", hourVMTFraction=share(commute, "sourceTypeID roadTypeID dayID")
        ),
        "roadtypedistribution": grid("sourceTypeID roadTypeID", roadTypeVMTFraction=C("roadTypeID") / 14),
        "sourcetypeagedistribution": grid(
            "sourceTypeID ageID", yearID=year, ageFraction=share(50 - C("ageID"), "sourceTypeID")
        ),
        "sourcetypeyear": grid(
            "sourceTypeID", yearID=year, salesGrowthFactor=0.0, sourceTypePopulation=1000.0, migrationrate=0.0
        ),
        "sourcetypeyearvmt": grid("sourceTypeID", yearID=year, VMT=1e7),
        "fuelusagefraction": pl.DataFrame(
            {
                "countyID": county,
                "fuelYearID": year,
                "modelYearGroupID": 0,
                "sourceBinFuelTypeID": [1, 2, 3, 5, 5, 9],
                "fuelSupplyFuelTypeID": [1, 2, 3, 1, 5, 9],
                "usageFraction": [1.0, 1.0, 1.0, 0.75, 0.25, 1.0],
            }
        ).cast({pl.Int32: pl.Int64}),
    }


def optional(county=36109, year=2023):
    """Sound rows for each other onroad table. Some exclude each other, and EPA warns of those in OVERWRITTEN."""
    county = int(county)
    zone, vehicles = county * 10, 1000 * C("HPMSVtypeID").replace_strict(CLASS_SIZES)
    first, last = [1950, 2001], lambda column: C(column).replace_strict({1950: 2000, 2001: 2060})
    idle = {"minModelYearID": first, "maxModelYearID": last("minModelYearID"), "totalIdleFraction": 0.25}
    hotelling = {"beginModelYearID": first, "endModelYearID": last("beginModelYearID"), "opModeID": [200, 204]}
    modes = pl.when(fuelTypeID=9).then(C("opModeID") == 204).otherwise(0.5)
    program = {"IMProgramID": C("begModelYearID") - 1949, "inspectFreq": 1, "testStandardsID": 51, "useIMyn": "Y"}
    program |= {"begModelYearID": first, "endModelYearID": last("begModelYearID"), "complianceFactor": 95.0}
    retrofit = {"retrofitYearID": year, "beginModelYearID": 1990, "endModelYearID": 1998, "cumFractionRetrofit": 0.5}
    place = {"stateID": county // 1000, "countyID": county, "yearID": year}
    return _fuels_and_weather(zone, year, "fuelsupply") | {
        "countyyear": grid(
            countyID=county, yearID=year, refuelingVaporProgramAdjust=0.5, refuelingSpillProgramAdjust=0.5
        ),
        "emissionratebyage": grid(sourceBinID=10**18, polProcessID=301, opModeID=1, ageGroupID=3, meanBaseRate=0.5),
        "hotellingactivitydistribution": grid(zoneID=zone, fuelTypeID=[2, 3, 9], **hotelling, opModeFraction=modes),
        "hotellingagefraction": grid("ageID", zoneID=zone, ageFraction=(C("ageID") + 1) / 861),
        "hotellinghourfraction": grid(
            "dayID hourID", zoneID=zone, hourFraction=share(C("hourID") + C("dayID"), "dayID")
        ),
        "hotellinghoursperday": grid("dayID", yearID=year, zoneID=zone, hotellingHoursPerDay=100.0),
        "hotellingmonthadjust": grid("monthID", zoneID=zone, monthAdjustment=1.0),
        "hpmsvtypeday": grid("monthID dayID HPMSVtypeID", yearID=year, VMT=vehicles * 30.0),
        "hpmsvtypeyear": grid("HPMSVtypeID", yearID=year, VMTGrowthFactor=0.0, HPMSBaseYearVMT=vehicles * 1e4),
        "sourcetypedayvmt": grid("monthID dayID sourceTypeID", yearID=year, VMT=3e4),
        "idledayadjust": grid("sourceTypeID dayID", idleDayAdjust=1.0),
        "idlemonthadjust": grid("sourceTypeID monthID", idleMonthAdjust=1.0),
        "idlemodelyeargrouping": grid("sourceTypeID", **idle),
        "totalidlefraction": grid("sourceTypeID monthID dayID", idleRegionID=101, countyTypeID=1, **idle),
        "imcoverage": grid(polProcessID=101, **place, sourceTypeID=21, fuelTypeID=[1, 5], **program),
        "onroadretrofit": grid(
            pollutantID=3, processID=1, fuelTypeID=2, sourceTypeID=62, **retrofit, retrofitEffectiveFraction=0.5
        ),
        "starts": grid("hourDayID monthID ageID sourceTypeID", yearID=year, zoneID=zone, starts=1.0, isUserInput="Y"),
        "startsageadjustment": grid("sourceTypeID ageID", ageAdjustment=1.0),
        "startshourfraction": grid("dayID hourID sourceTypeID", allocationFraction=C("hourID") / 300),
        "startsmonthadjust": grid("monthID sourceTypeID", monthAdjustment=1.0),
        "startsopmodedistribution": grid(
            "dayID hourID sourceTypeID ageID", opModeID=[*range(101, 109)], opModeFraction=0.125, isUserInput="Y"
        ),
        "startsperday": grid("dayID sourceTypeID", startsPerDay=4000.0),
        "startsperdaypervehicle": grid("dayID sourceTypeID", startsPerDayPerVehicle=4.0),
    }


def moves4(year=2023):
    """The tables that differ in MOVES4's shape: ages to 30, and model years from 1960."""
    ages = grid("sourceTypeID", ageID=[*range(31)], yearID=year, ageFraction=share(50 - C("ageID"), "sourceTypeID"))
    hotelling = optional(year=year)["hotellingactivitydistribution"]
    times = {name: usual(year=year)[name] for name in ("dayvmtfraction", "hourvmtfraction")}
    return {
        **{
            n: pl.concat([rows, rows.filter(roadTypeID=2).with_columns(C("roadTypeID") - 1)])
            for n, rows in times.items()
        },
        "sourcetypeagedistribution": ages,
        "avft": avft(year).filter(C("modelYearID") >= year - 30),
        "hotellingactivitydistribution": hotelling.with_columns(C("beginModelYearID").replace(1950, 1960)),
    }


def nonroad(county=36109, year=2023):
    county = int(county)
    state, scc = county // 1000, "2260001010"
    retrofit = {"retrofitStartYear": 2008, "retrofitEndYear": 2010, "StartModelYear": 1990, "EndModelYear": 2000}
    retrofit |= {"SCC": scc, "engTechID": 1, "hpMin": 25, "hpMax": 50, "pollutantID": 3, "retrofitID": 1}
    return {
        "nrdayallocation": grid("dayID", scc=scc, dayFraction=pl.when(dayID=2).then(0.1875).otherwise(0.125)),
        "nrgrowthindex": grid(growthPatternID=1, yearID=year, growthIndex=1000),
        "nrhourallocation": grid("hourID", NRHourAllocPatternID=1, hourFraction=C("hourID") / 300),
        "nrmonthallocation": grid("monthID", SCC=scc, stateID=state, monthFraction=C("monthID") / 78),
        "nrretrofitfactors": grid(**retrofit, annualFractionRetrofit=0.25, retrofitEffectiveFraction=0.5),
        "nrsourceusetype": grid(sourceTypeID=1, SCC=scc, NRHPRangeBinID=1, marineInstPlasticTankTrailFrac=0.0),
        "nrstatesurrogate": grid(surrogateID=1, stateID=state, countyID=county, surrogatequant=9.0).with_columns(
            surrogateYearID=pl.lit(year, pl.Int64)
        ),
    }


def optional_nonroad(county=36109, year=2023):
    """Sound rows for the nonroad tables that draw a warning, or that only MOVES's default database can confirm."""
    population = grid(sourceTypeID=1001, stateID=int(county) // 1000, population=50.0, NRBaseYearID=2000)
    return _fuels_and_weather(int(county) * 10, year, "nrfuelsupply") | {"nrbaseyearequippopulation": population}


def _fuels_and_weather(zone, year, supply):
    gasoline = {"RVP": 9.0, "sulfurLevel": 10.0, "ETOHVolume": 10.0, "MTBEVolume": 0.0, "ETBEVolume": 0.0}
    gasoline |= {"TAMEVolume": 0.0, "aromaticContent": 20.0, "olefinContent": 8.0, "benzeneContent": 0.5}
    gasoline |= {"e200": 50.0, "e300": 85.0, "T50": 200.0, "T90": 320.0}
    others = grid(fuelSubtypeID=[20, 30, 51, 90], fuelFormulationID=C("fuelSubtypeID"), sulfurLevel=5.0)
    fuels = grid(fuelFormulationID=9001, fuelSubtypeID=12, **gasoline, volToWtPercentOxy=0.0, PAHContent=0.0)
    fuels = pl.concat([fuels, others], how="diagonal")
    ids = fuels["fuelFormulationID"].to_list()
    return {
        "fuelformulation": fuels,
        supply: grid("monthGroupID", fuelRegionID=100000000, fuelYearID=year, fuelFormulationID=ids, marketShare=1.0),
        "zonemonthhour": grid("monthID hourID", zoneID=zone, temperature=60.0, relHumidity=50.0),
    }
