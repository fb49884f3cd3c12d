"""The search for the gas grid's choices: valves, station modes and candidate pipes. That is a MINLP."""
