"""The state directory: results, scans and tables that survive a power cut."""

from .records import Measurement, Record, Store

__all__ = ["Measurement", "Record", "Store"]
