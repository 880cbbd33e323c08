"""Standard exports of other programs, whose routings are spread over several tables. Each becomes sheets of ours."""

from collections.abc import Sequence

from cellwright.intake.exports import frepple, odoo
from cellwright.intake.exports.records import Conversion
from cellwright.intake.findings import Log
from cellwright.intake.grid import Sheet


def convert_export(sheets: Sequence[Sheet], unmapped: Sequence[Sheet], log: Log) -> Conversion | None:
    """Our tables, if the sheets are an export that we know. Odoo's can be mapped, so only `unmapped` sheets count."""
    return frepple.convert(sheets, log) or odoo.convert(unmapped, log)
