"""Input tables: their schemas, the file reader and the versioned store."""
