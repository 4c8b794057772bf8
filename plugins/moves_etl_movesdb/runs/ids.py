"""The IDs of the processes, pollutants and types of activity that the rules about runs name."""

RUNNING, START, BRAKE_WEAR, TIRE_WEAR = 1, 2, 9, 10
CRANKCASE_RUNNING, CRANKCASE_START, CRANKCASE_IDLE = 15, 16, 17
SPILLAGE = 19
EXTENDED_IDLE, AUXILIARY_POWER, SHORE_POWER = 90, 91, 93
DRIVING = frozenset({RUNNING, BRAKE_WEAR, TIRE_WEAR})  # the processes of every vehicle that moves

CO, NOX, VOC, CO2 = 2, 3, 87, 90
PM10_EXHAUST, PM10_BRAKE_WEAR, PM10_TIRE_WEAR = 100, 106, 107
PM25_EXHAUST, PM25_BRAKE_WEAR, PM25_TIRE_WEAR = 110, 116, 117
EXHAUST_PM = (PM10_EXHAUST, PM25_EXHAUST)
WEAR_PM = frozenset({PM10_BRAKE_WEAR, PM10_TIRE_WEAR, PM25_BRAKE_WEAR, PM25_TIRE_WEAR})
ACTIVITY_AS_POLLUTANT = -1  # our own `pollutant_id` for activity, in tables that list it beside emissions

DISTANCE, SOURCE_HOURS, EXTENDED_IDLE_HOURS, POPULATION, STARTS = 1, 2, 3, 6, 7
HORSEPOWER, LOAD_FACTOR = 9, 12
HORSEPOWER_HOURS = -2  # our own: MOVES has no such type
# The types of activity that an inventory carries. Averages such as horsepower add up over nothing, and are left out.
MEASURES = {
    DISTANCE: "miles",
    SOURCE_HOURS: "source-hours",
    EXTENDED_IDLE_HOURS: "extended-idle-hours",
    4: "operating-hours",
    5: "parked-hours",
    POPULATION: "population",
    STARTS: "starts",
    13: "auxiliary-power-hours",
    14: "shore-power-hours",
    15: "engine-off-hours",
    HORSEPOWER_HOURS: "horsepower-hours",
}

PASSENGER_CARS, LONG_HAUL_TRUCKS = 21, 62
