"""The part of a scenario that a mission runs by, on which robot and station must agree."""

import json
import zlib
from typing import Any

from dyncov_ros.protocol.documents import to_document
from dyncov_ros.scenario.scenario import Scenario


def terms_of(scenario: Scenario) -> dict[str, Any]:
    """The scenario as a document, without what only a simulation reads."""
    terms: dict[str, Any] = to_document(scenario, brief=True)
    terms.pop("simulation", None)
    return terms


def digest_of(scenario: Scenario) -> int:
    """Tells scenarios apart, wherever their files lie. It is never 0, which stands for unknown."""
    terms = terms_of(scenario)
    # Only the station reads the survey.
    terms["channel"] = scenario.channel and scenario.channel.sender_power_dbm
    site = terms.get("site", {})
    site |= {key: site[key].rpartition("/")[2] for key in ("map", "keepout") if site.get(key)}
    # Positions in degrees are projected, and computers round that differently.
    rounded = json.loads(json.dumps(terms), parse_float=lambda text: f"{float(text):.7g}")
    return zlib.crc32(json.dumps(rounded, sort_keys=True).encode()) or 1
