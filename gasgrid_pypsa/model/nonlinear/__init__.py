"""The constraints that linopy cannot hold: `family` is their interface, and each kind has a file."""
