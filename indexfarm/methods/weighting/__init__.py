"""The weights of a rebalance, for shares and bonds alike.

settings   the keys of `weighting` that both have
stages     `weigh`, which takes the scheme's weights through the tilt, the caps and the concentration limit
limits     how caps and the concentration limit are met
"""
