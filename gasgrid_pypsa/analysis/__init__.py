"""What a solved network says, and whether it is true."""
