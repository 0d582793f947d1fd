"""Starts, watches and stops the processes of a farm on one machine."""
