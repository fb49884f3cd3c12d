"""What to close, shrink, keep and connect as gas demand falls, after Moretto (2024)."""
