"""Writes the lists in the manual from the code: `make reference`.

A page marks the place of a list with the two comments of `pages.BLOCK`, and the rest of it is written by
hand. A new kind of list is one more function in `pages.SOURCES`, and those two comments in a page.
"""
