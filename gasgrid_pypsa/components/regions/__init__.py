"""Regions: their buses, what flows at those buses, and the shares that spread it over a grid."""
