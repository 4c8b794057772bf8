"""The names of the profiles of county databases: to submit those of each model, to build either, and for a draft."""

MODELS = ("onroad", "nonroad")
BUILD, DRAFT = "county-build", "county-draft"


def submission_profile(model: str) -> str:
    return f"county-{model}"


ONROAD, NONROAD = submission_profile("onroad"), submission_profile("nonroad")
