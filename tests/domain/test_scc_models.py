import polars as pl

from moves_etl.domain.sccs import scc_model


def test_sccs_belong_to_one_model_or_none():
    # From NONROAD's list of equipment: 2285002015 is railway maintenance, and 2285002006 a line-haul locomotive.
    models = {"2201210080": "onroad", "2270002003": "nonroad", "2282005010": "nonroad", "2285002015": "nonroad"}
    models |= dict.fromkeys(["2285002006", "2275020000", "2280002100", "2501060100"])
    assert dict(pl.DataFrame({"scc": list(models)}).with_columns(model=scc_model(pl.col("scc"))).rows()) == models
