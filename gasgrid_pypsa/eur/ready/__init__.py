"""The file to name in PyPSA-Eur's config."""
