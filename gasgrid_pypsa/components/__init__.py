"""The gas columns of a network: their tables, views, helpers and validation."""
