"""MOVES's vehicles, fuels, roads, processes and nonroad sectors, in the words that messages and labels use."""

GASOLINE, DIESEL, ETHANOL, ELECTRICITY = 1, 2, 5, 9
OFF_NETWORK, ON_ROADS = 1, frozenset({2, 3, 4, 5})
NONROAD_ROAD = 100  # the road type of nonroad output
SOURCE_TYPES = {
    11: "motorcycles", 21: "passenger cars", 31: "passenger trucks", 32: "light commercial trucks", 41: "other buses",
    42: "transit buses", 43: "school buses", 51: "refuse trucks", 52: "single-unit short-haul trucks",
    53: "single-unit long-haul trucks", 54: "motor homes", 61: "combination short-haul trucks",
    62: "combination long-haul trucks",
}  # fmt: skip
HPMS_CLASSES = {11: 10, 21: 25, 31: 25, 32: 25, 41: 40, 42: 40, 43: 40, 51: 50, 52: 50, 53: 50, 54: 50, 61: 60, 62: 60}
FUELS = {1: "gasoline", 2: "diesel", 3: "CNG", 4: "LPG", 5: "E85", 9: "electricity", 23: "diesel", 24: "marine diesel"}
# The fuel that a source type has in any real fleet. Buses, refuse trucks and motor homes may have gone over to another.
MAIN_FUELS = {11: GASOLINE, 21: GASOLINE, 31: GASOLINE, 32: GASOLINE, 52: DIESEL, 53: DIESEL, 61: DIESEL, 62: DIESEL}
ROADS = {
    1: "off-network", 2: "rural restricted", 3: "rural unrestricted", 4: "urban restricted", 5: "urban unrestricted",
}  # fmt: skip
SECTORS = {
    1: "recreational", 2: "construction", 3: "industrial", 4: "lawn and garden", 5: "agricultural", 6: "commercial",
    7: "logging", 8: "airport support", 9: "underground mining", 10: "oil field", 11: "pleasure craft",
    12: "railroad support",
}  # fmt: skip
PROCESSES = {
    1: "running exhaust", 2: "start exhaust", 9: "brake wear", 10: "tire wear", 11: "permeation", 12: "vapor venting",
    13: "fuel leaks", 15: "crankcase running", 16: "crankcase start", 17: "crankcase extended idle",
    18: "refueling displacement", 19: "refueling spillage", 90: "extended idle", 91: "other hotelling",
}  # fmt: skip
REFUELING = (18, 19)
EVAPORATION = (11, 12, 13, 20, 21, 22, 23, 24, 30, 31, 32)
