"""Large problems as many small ones: by snapshot, by window, or by independent block."""
