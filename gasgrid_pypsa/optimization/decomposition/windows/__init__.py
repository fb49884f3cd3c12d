"""A long horizon as windows that are solved side by side, and stitched into one result."""
