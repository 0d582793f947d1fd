"""Computes a plan's steps, wave by wave, under leases."""
