"""The sets of checks that a submission is held to. A check's own level is the one that EPA first gave it."""

from moves_etl import Profile

NONPOINT_2008 = "nonpoint-2008"

# The profiles that a check names. `nonpoint` takes in all of `nonpoint-2008`.
EVERYWHERE = (NONPOINT_2008, "onroad", "nonroad")
NONPOINT = (NONPOINT_2008,)
AFTER_2008 = ("nonpoint", "onroad", "nonroad")
NONPOINT_AFTER_2008 = ("nonpoint",)
MOBILE = ("onroad", "nonroad")

PROFILES = (
    Profile(
        name=NONPOINT_2008, description="EPA's nonpoint checks of October 2008, with that list's levels and bounds."
    ),
    Profile(
        name="nonpoint",
        description="The 2008 nonpoint checks with EPA's later changes. The default for Nonpoint.",
        extends=NONPOINT_2008,
        levels={"832": "critical", "835": "critical"},
    ),
    *(
        Profile(
            name=name,
            description=f"EPA's 2009 mobile checks with the later changes. The default for {name.title()}.",
            # Published inventories leave the emissions type blank, so 613 waits for a user to turn it on.
            levels={"526": "critical", "613": "off", "832": "critical", "835": "critical"},
        )
        for name in MOBILE
    ),
)
