# Belgium's gas grid and a small power grid on a winter day. README.md says where the data come from.

format_version: 1

# A folder of tables, or any other files that `gasgrid convert` reads, relative to this file.
data: data

# What the costs are in, for the report.
currency: EUR

# Cost per MWh of demand that is not served, by the customer_class in loads.csv. Illustrative.
rationing:
  industry: 300
  export: 500
  households: 2000
  electricity: 5000

# The solver for linear problems.
solver:
  name: highs
  options: {}

# The settings of every scenario.
solve:
  method: exact
  linepack: true

# Each scenario, with the settings in which it differs.
scenarios:
  transport:
    method: transport
  taylor:
    method: taylor
    points: [[66, 65.5], [66, 64], [66, 60], [66, 50], [66, 30]]
  exact-no-linepack:
    linepack: false
  exact-linepack:
  # The published study: the most power that the gas grid can feed, from tables of its own.
  adequacy:
    data: adequacy
    adequacy: true
