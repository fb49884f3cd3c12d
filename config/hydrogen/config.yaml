# A hydrogen backbone for 2030 and 2040, with ILLUSTRATIVE data. See README.md.

format_version: 1

# The tables that all scenarios share.
data: data

# What the costs are in, for the report.
currency: EUR

# Each snapshot is a steady state that stands for a part of the year.
solve:
  method: exact
  linepack: false
  velocity_max: 40
  time_limit: 120

scenarios:
  # The same tables, and one more that offers the natural gas pipes for hydrogen.
  repurposing:
    data: [data, repurposing]
  new-pipes-only:
