"""The default curve that each date's quotes imply: from CDS, from `bonds`, or from an index."""
