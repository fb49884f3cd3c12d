# Nine plans for a SYNTHETIC regional grid, with the tables of the Piedmont thesis. See README.md.

format_version: 1

data: data

# What the costs are in, for the report.
currency: EUR

# The settings of every plan. All others are the thesis's, as docs/config.md lists them.
transition:
  first_year: 2025
  last_year: 2050
  wacc: 0.05
  discount_rate: 0.025
  tolerance: 0.1
  hydraulics: true
  gap: 0.01
  time_limit: 300

# Three scenarios of demand, each with no biomethane, with all of it, and with what the model chooses.
scenarios:
  DE-none: {transition: {demand: DE, biomethane: none}}
  DE-all: {transition: {demand: DE, biomethane: all}}
  DE-chosen: {transition: {demand: DE, biomethane: chosen}}
  GA-none: {transition: {demand: GA, biomethane: none}}
  GA-all: {transition: {demand: GA, biomethane: all}}
  GA-chosen: {transition: {demand: GA, biomethane: chosen}}
  LT-none: {transition: {demand: LT, biomethane: none}}
  LT-all: {transition: {demand: LT, biomethane: all}}
  LT-chosen: {transition: {demand: LT, biomethane: chosen}}
