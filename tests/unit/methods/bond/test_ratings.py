import pytest

from indexfarm.conventions.ratings import SCALES, normalise_rating, notch


@pytest.mark.parametrize(
    ("agency", "expected", "texts"),
    [
        ("sp", "BBB-", ["bbb-", " BBB - ", "BBB\u2212", "BBB-u", "BBB- *-", "BBB-/*+", "BBB- (CwNeg)"]),
        ("sp", "AAA", ["AAA (sf)", "AAAsf", "AAA/Stable", "AAA (prelim)", "AAA/Watch Neg"]),
        ("sp", "A-1+", ["a-1+"]),
        ("moodys", "Baa3", ["BAA3", "(P)Baa3", "Baa3 (hyb)", "Baa3 *", "(P)Baa3 (sf)", "Baa3u"]),
        ("moodys", "NP", ["np"]),
        ("dbrs", "A (low)", ["A(low)", "AL", "a low", "A (L)", "A-", "A (low) (sf)", "ALu"]),
        ("dbrs", "BBB (high)", ["BBBH", "BBB(High)"]),
        ("sp", None, ["", " ", "NR", "nr", "NR (sf)", "N/A"]),
        ("moodys", None, ["WR", "Withdrawn"]),
    ],
)
def test_a_rating_is_read_however_it_is_spelt(agency, expected, texts):
    assert {normalise_rating(text, agency) for text in texts} == {expected}


@pytest.mark.parametrize(
    ("text", "agency"),
    [("Baa3", "sp"), ("BBB-", "moodys"), ("AAAA", "sp"), ("A4", "moodys"), ("sf", "sp"), ("AAA-", "dbrs")],
)
def test_text_that_is_no_rating_of_the_agency_is_refused(text, agency):
    with pytest.raises(ValueError, match="is not a rating of"):
        normalise_rating(text, agency)


def test_every_rating_is_its_own_normal_form():
    for agency, scale in SCALES.items():
        assert [normalise_rating(rating, agency) for rating in scale] == list(scale)


def test_the_lowest_investment_grade_is_the_tenth_notch_at_every_agency():
    assert notch("BBB-", "sp") == notch("Baa3", "moodys") == notch("BBB (low)", "dbrs") == 9
    assert notch("BB+", "sp") == notch("Ba1", "moodys") == notch("BB (high)", "dbrs") == 10


def test_selective_default_ranks_as_default_and_a_short_term_rating_does_not_rank():
    assert notch("SD", "sp") == notch("D", "sp") == 21
    assert notch("A-1", "sp") is None
