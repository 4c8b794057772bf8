"""The check eis.package-agency: EIS knows the agency that sends a package."""

import attrs
import polars as pl

from moves_etl import Check, Context, Dataset, NotApplicable, NotChecked
from moves_etl.tables.submission import agency
from moves_etl.tables.submission.options import SubmissionOptions
from moves_etl_county.checks.profiles import NONROAD, ONROAD
from moves_etl_county.database.shape import SHAPE

_HEADER_META = "package header"  # county inputs have no table for a header, so it goes in their metadata


def attach_header(data: Dataset, options: SubmissionOptions) -> Dataset:
    """The data with the fields of the package's header that this check must see."""
    return attrs.evolve(data, meta={**data.meta, _HEADER_META: options.checked_fields()})


def _find_unknown_agency(data: Dataset, context: Context) -> pl.DataFrame:
    header = data.meta.get(_HEADER_META, {})
    if agency.FIELD not in header:
        raise NotApplicable
    if context.reference("codes", "program_system") is None:
        raise NotChecked("The list of agencies comes with the plugin eis. Enable that.")
    is_production = header.get("submission_type") == "Production"
    return agency.find_unknown_agencies(pl.DataFrame([header]), is_production, context)


def _keep_only_meta(data: Dataset, context: Context) -> Dataset:
    return Dataset(data.shape, {}, data.meta)


PACKAGE_AGENCY = Check(
    id="eis.package-agency",
    name=agency.NAME,
    find=_find_unknown_agency,
    message=agency.MESSAGE,
    remedy=agency.REMEDY,
    description="The same as eis.agency, for a package of county databases.",
    shape=SHAPE,
    table="databases",
    field=agency.FIELD,
    profiles=(ONROAD, NONROAD),
    gathers=True,
    shrink=_keep_only_meta,
)
