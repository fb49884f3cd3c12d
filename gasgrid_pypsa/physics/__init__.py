"""Gases and pipes as plain numbers: numpy in, numpy out."""
