"""The constraint families of a gas grid."""
