"""What follows from a simulated state: velocities, powers, errors and the limits that it breaks."""
