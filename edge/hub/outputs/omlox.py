"""Fixes as omlox location updates."""

import json
import math
from datetime import UTC, datetime

from edge.csi.mac import FIRST_ID_KEY, format_mac
from edge.hub.config.settings import Mqtt
from edge.locate import Fix
from edge.site import Site

_CHI_SQUARED_95 = -2 * math.log(0.05)  # The 95% quantile of chi-squared with two degrees of freedom.


def location_update(mqtt: Mqtt, site: Site, device: str, fix: Fix) -> tuple[str, str]:
    """Topic and payload. The accuracy is the radius of the circle round the fix's 95% ellipse.

    That is sqrt(q v) metres, for the quantile q and the larger eigenvalue v of the fix's covariance.
    """
    mac = format_mac(fix.device).upper()
    provider = f"{mac[:8]}:FF:FE:{mac[9:]}" if mqtt.omlox_eui64 and fix.device < FIRST_ID_KEY else mac
    longest_variance = (fix.var_x + fix.var_y) / 2 + math.hypot((fix.var_x - fix.var_y) / 2, fix.cov_xy)
    generated = datetime.fromtimestamp(fix.time, UTC).isoformat(timespec="milliseconds")
    properties = {"device": device, "zone": fix.zone, "inside": round(float(fix.inside), 3)}
    update = {
        "position": {"type": "Point", "coordinates": [round(fix.x, 3), round(fix.y, 3)]},
        "source": site.name,
        "provider_type": "wifi",
        "provider_id": provider,
        "timestamp_generated": generated.replace("+00:00", "Z"),
        "crs": "local",
        "accuracy": round(math.sqrt(_CHI_SQUARED_95 * longest_variance), 3),
        "properties": properties,
    }
    if fix.floor:  # omlox numbers its floors.
        update["floor"] = site.floor_index(fix.floor) - site.ground
        update["properties"] = properties | {"floor": fix.floor}
    return f"{mqtt.omlox}/json/location_updates/pub/{provider}", json.dumps(update)
