"""Daily CDFs and SPASE records, laid out as an archive takes them."""

from crs_core.output.publishing.publisher import Publication, publish

__all__ = ["Publication", "publish"]
