"""The page on which a reel's repairs are reviewed and corrected: as a folder, or served live."""
