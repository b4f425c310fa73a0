"""The automatic choices, as plain functions of arrays. Nothing here imports SimPEG."""
