from indexfarm.reports.tables import widest


def test_the_largest_move_is_the_largest_of_those_that_the_page_gives():
    """A level with few digits may move less before rounding, and more after."""
    fine = {"index": "FINE", "max_bp": 0.4, "levels": [{"bp": 0.4, "unrounded_bp": 0.41}]}
    coarse = {"index": "COARSE", "max_bp": 1.0, "levels": [{"bp": 1.0, "unrounded_bp": 0.2}]}
    withdrawn = {"index": "WITHDRAWN", "max_bp": None, "levels": [{"bp": None}]}
    assert widest([withdrawn, fine, coarse]) is coarse
