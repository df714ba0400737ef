"""The one loop that takes stages over chunks, on a reel or in memory; ingest and export."""
