"""The sizes beyond which input is refused, which docs/input.md states, and those at which messages stop."""

FILE_BYTES = 2 * 1024**3
# A workbook is a zip archive: this is its size unpacked.
EXPANDED_BYTES = 1024**3
SHEET_CELLS = 50_000_000
FILE_CELLS = 300_000_000
COLUMNS = 16_384
ROWS = 25_000_000
ROUTING_ROWS = 2_000_000
# Machines, counting each copy.
UNITS = 10_000
# The largest number, of either sign.
MAGNITUDE = 1e15
YAML_BYTES = 1024**2
YAML_DEPTH = 20
YAML_VALUES = 100_000
DRAWING_BYTES = 200 * 1024**2
# A drawing's entities once its blocks are expanded, where a polyline counts once more for each so many corners.
DRAWING_ENTITIES, CORNERS_OF_AN_ENTITY = 500_000, 10
# Blocks within blocks, and the corners on the layers that are read.
BLOCK_DEPTH, DRAWING_CORNERS = 16, 200_000
# A header is sought in this many rows from the top.
HEADER_ROWS = 100

# Problems of one kind that are reported singly, before a count of the rest.
PROBLEMS_OF_A_KIND = 20
# Rows that are reported where one cure likely serves them all.
EXAMPLE_ROWS = 5
# Headers that the note on ignored columns names.
IGNORED_COLUMNS = 30
