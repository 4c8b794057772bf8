"""A small case with every table of rates and every kind of activity, and its grams by process, worked by hand."""

from tests.rates.conftest import CARS, RATE, TRUCK, WHEN, miles, per_mile, per_vehicle

PROFILE = {c: v for c, v in RATE.items() if c != "monthID"} | {"temperatureProfileID": 3610900700, "processID": 12}
# Cars start 0.25 times in this hour, and a truck idles 0.1 hours and runs its APU for 0.05.
ALL_TABLES = {
    "rateperdistance": [
        *(per_mile(rate, bin) for bin, rate in ((4, 0.5), (5, 0.3))),
        *(per_mile(rate, bin, process=11) for bin, rate in ((4, 0.02), (5, 0.01))),
        per_mile(4.0, 0, road=1),
    ],
    "ratepervehicle": [
        per_vehicle(0.5),
        per_vehicle(0.03, 11),
        per_vehicle(6.0, 90, **TRUCK),
        per_vehicle(1.0, 91, **TRUCK),
    ],
    "rateperprofile": [PROFILE | {"ratePerVehicle": 0.07}],
    "rateperstart": [per_vehicle(2.0, column="ratePerStart")],
    "rateperhour": [
        RATE | TRUCK | {"linkID": 361090100, "roadTypeID": 1, "processID": process, "ratePerHour": rate}
        for process, rate in ((90, 60.0), (91, 20.0))
    ],
    "startspervehicle": [
        {c: v for c, v in RATE.items() if c != "pollutantID"} | {"zoneID": 361090, "startsPerVehicle": 0.25}
    ],
}
ACTIVITY = {
    "distance": [miles(1000), miles(2000, avgSpeedBinID=5)],
    "population": [CARS | {"population": 400}, CARS | TRUCK | {"population": 10}],
    "idle": [WHEN | {"idleHours": 5}],
}
STARTS = {"starts": [WHEN | {"starts": 100}]}
HOTELLING = {
    "hotelling": [
        WHEN | TRUCK | {"opModeID": mode, "hotellingHours": h} for mode, h in ((200, 1), (201, 0.5), (204, 3))
    ]
}
# 1: 500 + 600 on the road and 20 idling. 11: 20 + 20 on the road and 12 parked.
BY_HAND = {1: 1120, 2: 200, 11: 52, 12: 28, 90: 60, 91: 10}
