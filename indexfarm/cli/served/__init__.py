"""Lets a running farm carry a command out in a process that has its libraries loaded already."""
