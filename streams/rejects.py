"""Records for the rejects topic, cut to the size that it takes."""

import base64

from curvecast.schemas.records import Origin, RejectRecord

KEPT_BYTES = 8 * 2**20
_OTHER_FIELDS_BYTES = 9_000  # at the most, with every character escaped


def reject_of(
    reject_id: str, key: bytes | None, value: bytes, cause: str, origin: Origin | None, max_bytes: int
) -> RejectRecord:
    """A reject record, with as much of the refused `value` as leaves the whole within `max_bytes` bytes."""
    kept = min(KEPT_BYTES, max(0, max_bytes - _OTHER_FIELDS_BYTES) * 3 // 4)
    reject = RejectRecord(
        schema_version=1,
        id=reject_id,
        market=None if key is None else key[:200].decode(errors="replace"),
        reason="bad_input",
        cause=cause[:1_000],
    )
    if origin:
        reject["origin"] = origin
    reject["value_base64"], reject["value_bytes"] = base64.b64encode(value[:kept]).decode(), len(value)
    return reject
