# A study in format version 1. All its data are illustrative.
format_version: 1
data: data
rationing: {households: 1000, industry: 300}
solver: {name: highs, options: {mip_rel_gap: 0.0001}}
solve: {method: exact, linepack: true, linepack_cycle: period, time_limit: 600}
scenarios:
  base:
  linear: {method: taylor, directions: relaxed, points: [[60, 55], [60, 30]]}
