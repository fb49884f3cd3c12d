"""The assets whose existence the plan decides, and their faults."""
