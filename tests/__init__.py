"""Tests of gasgrid-pypsa."""
