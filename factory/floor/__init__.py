"""The floor's geometry: boxes, zones, and how far a load travels."""
