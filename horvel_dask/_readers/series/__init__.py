"""Many files as one series: snapshots in order, on one grid."""
