"""Emission and absorption on an energy grid."""
