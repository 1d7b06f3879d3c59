"""Maps of two axes, from CSV, xlsx or MAT files as suppliers lay them out, or from inline tables."""

from evcosim.readers.maps.reading import MapReading, find_map, read_map

__all__ = ["MapReading", "find_map", "read_map"]
