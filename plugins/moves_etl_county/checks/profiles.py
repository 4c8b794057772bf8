"""The names of the profiles of county databases: one to submit those of each model, and one to build either."""

MODELS = ("onroad", "nonroad")
BUILD = "county-build"


def submission_profile(model: str) -> str:
    return f"county-{model}"


ONROAD, NONROAD = submission_profile("onroad"), submission_profile("nonroad")
