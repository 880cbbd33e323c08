"""Prefect flows (design, replan, sweep) and the local server that tracks them."""

import os
import warnings

# Prefect reads these once, as it is imported. A user's own choice stands.
NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
for _name, _value in NO_TELEMETRY.items():
    os.environ.setdefault(_name, _value)

# Where the user's home is read-only, the local server keeps its files elsewhere.
warnings.filterwarnings("ignore", "Failed to create the Prefect home directory")
