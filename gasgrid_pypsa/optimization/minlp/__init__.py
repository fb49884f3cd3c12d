"""The search where the gas grid has discrete choices: valves, the modes of stations, and candidates.

A mixed-integer `master` that every physical point satisfies proposes plans and gives the bound. `plans`
solves each proposal with the true law, and `proof` goes back and forth between the two.
"""
