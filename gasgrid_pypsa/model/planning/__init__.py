"""Which candidates are built and when, for any kind of asset."""
