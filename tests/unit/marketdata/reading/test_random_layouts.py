"""A random table, written in a random layout of the real world, gives the same rows or a refusal."""

import csv
import io
import random
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

from indexfarm.errors import InputError
from tests.unit.marketdata.reading.support import Files, xlsx

SEEDS = range(400)
MONTHS = [
    "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec",
    "januar februar marts april maj juni juli august september oktober november december",
    "gen feb mar apr mag giu lug ago set ott nov dic",
    "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
]
ISINS = ["XS0000000017", "DE0001102580", "US91282CJL63", "IT0005518128"]
TICKERS = ["AAA", "BRK.B", "7203.T", "GBX", "NA"]
# A table's key, its value, their headers, and the range of the value.
TABLES = {
    "series": (TICKERS, ["id", "Series"], ["value", "Close", "NAV"], (-5, 90_000)),
    "equity_prices": (TICKERS, ["Ticker", "Symbol"], ["Close", "PX_LAST"], (1, 5000)),
    "bond_prices": (ISINS, ["ISIN", "id"], ["bid", "Clean Price"], (40, 140)),
    "fx": (["USD", "JPY", "CHF", "SEK"], ["quote", "Currency"], ["spot", "Rate"], (1, 170)),
    "curves": (["3 Mo", "1 Yr", "10 Yr", "30 Yr"], ["Tenor", "years"], ["rate", "Yield"], (-1, 9)),
    "inflation": (["CPI", "RPI", "HICP"], ["id", "Series"], ["value", "Index level"], (90, 400)),
    "calls": (ISINS, ["ISIN"], ["price", "Call Price"], (100, 110)),
    "attributes": (TICKERS, ["id", "Ticker"], ["Turnover"], (0, 5_000_000)),
}
YEARS = {"3 Mo": 0.25, "1 Yr": 1, "10 Yr": 10, "30 Yr": 30}
METADATA = [("Unit", "x"), ("Decimals", "4"), ("Start of the series", "1998/01/05"), ("Source", "Made up")]


class Download:
    def __init__(self, seed):
        self.random = pick = random.Random(seed)
        self.table = pick.choice(list(TABLES))
        ids, id_headers, value_headers, (least, most) = TABLES[self.table]
        self.id_header, self.value_header = pick.choice(id_headers), pick.choice(value_headers)
        self.ids = pick.sample(ids, pick.randint(2, 3))
        first = date(2020, 1, 1) + timedelta(pick.randrange(1500))
        self.days = [first + timedelta(35 * step) for step in range(pick.randint(2, 4))]
        if self.table == "inflation":
            self.days = [day.replace(day=1) for day in self.days]
        places = pick.choice([0, 2, 3, 3, 4])
        self.values = {
            (day, id): round(Decimal(pick.uniform(least, most)), places) + 0
            for day in self.days
            for id in self.ids
        }
        self.options = {"constants": {"fx": {"base": "EUR"}, "curves": {"id": "C"}}.get(self.table, {})}
        self.delimiter = pick.choice([",", ",", ";", "\t", "|", None])
        self.marks = pick.choice([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", " ")])
        if self.delimiter == "," and self.marks[1] == ".":  # There, 1.234 has a decimal point.
            self.marks = (",", "")
        self.date_form = pick.choice(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "named", "zoned"])
        self.months = pick.choice(MONTHS).split()

    def rows(self):
        keys = {"fx": lambda id: ("EUR", id), "curves": lambda id: ("C", YEARS[id])}
        keys["attributes"] = lambda id: (id, "turnover")
        key = keys.get(self.table, lambda id: (id,))
        return sorted((day, *key(id), float(value)) for (day, id), value in self.values.items())

    def date(self, day):
        if self.date_form == "named":
            return f"{day.day} {self.months[day.month - 1]} {day.year}"
        if self.date_form == "zoned":
            self.options["timezone"] = "Asia/Tokyo"
            return str(datetime(day.year, day.month, day.day, tzinfo=ZoneInfo("Asia/Tokyo")).astimezone(UTC))
        return day if self.delimiter is None else day.strftime(self.date_form)

    def number(self, day, id):
        mark, group = self.marks
        text = f"{self.values[day, id]:,f}".translate({ord("."): mark, ord(","): group})
        return float(self.values[day, id]) if self.delimiter is None else text

    def long(self):
        order = self.random.sample(range(4), 4)
        header = ["Date", self.id_header, self.value_header, "Comment"]
        rows = [[self.date(day), id, self.number(day, id), "final, firm"] for day, id in self.values]
        order = [place for place in order if place < 3 or self.table != "attributes"]
        lines = [[row[place] for place in order] for row in (header, *rows)]
        if self.random.random() < 0.3:  # A second section, with its columns in another order.
            second = [[row[place] for place in reversed(order)] for row in (header, *rows[2:])]
            return [*lines[:3], [], ["Other holdings"], [], *second]
        return lines

    def dates_down(self):
        prefix = self.random.choice(["", "EUR", "FXEUR", "EUR/"]) if self.table == "fx" else ""
        metadata = self.random.sample(METADATA, self.random.randint(0, 4))
        header = [self.random.choice(["Date", "Dates", ""]), *(prefix + id for id in self.ids)]
        rows = [[self.date(day), *(self.number(day, id) for id in self.ids)] for day in self.days]
        return [header, *([label, *[cell] * len(self.ids)] for label, cell in metadata), *rows]

    def dates_across(self):
        described = self.random.sample([("Name", "Made up"), ("Lot", "2"), ("Listed", "2001-02-03")], 2)
        described = described[: self.random.randint(0, 2)]
        header = [self.id_header, *(title for title, _ in described), *map(self.date, self.days)]
        cells = [cell for _, cell in described]
        return [header, *([id, *cells, *(self.number(day, id) for day in self.days)] for id in self.ids)]

    def content(self):
        pick = self.random
        shapes = (
            [self.long]
            if self.table in ("calls", "attributes")
            else [self.long, self.dates_down, self.dates_across]
        )
        body = pick.choice(shapes)()
        titles = pick.choice([[], [["Made-up statistics"], []], [["Made up"], ["2024/02/01 15:00"]]])
        footer = pick.choice([[], [[], ["Source: made up"]], [["These figures are made up, and not advice"]]])
        if self.delimiter is None:
            return xlsx({"Sheet1": [*titles, *body, *footer]})
        if pick.random() < 0.3:
            ending = pick.randrange(len(body))
            body = [*body[:ending], *([*row, ""] for row in body[ending:])]
        text = io.StringIO()
        quoting = pick.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        writer = csv.writer(
            text, delimiter=self.delimiter, quoting=quoting, lineterminator=pick.choice(["\n", "\r\n"])
        )
        writer.writerows([*titles, *body, *footer])
        return text.getvalue().encode(pick.choice(["utf-8", "utf-8-sig", "utf-16"]))


def outcome(files, seed):
    """A file is refused, or warned of, only for what it leaves open, and the option named then settles it."""
    download = Download(seed)
    content = download.content()
    settling = {"decimal": download.marks[0], "date_order": "mdy" if download.date_form[1] == "m" else "dmy"}
    options = download.options
    for _ in range(len(settling) + 1):
        try:
            result = files.read(f"{download.table}.txt", content, **options)
            said = result.warnings if "--decimal" in result.warnings else ""
        except InputError as error:
            result, said = None, str(error)
        asked = [name for name in settling.keys() - options.keys() if f"--{name.replace('_', '-')}" in said]
        if not asked:
            break
        options = options | {name: settling[name] for name in asked}
    if result is None:
        assert "Does a value hold an unquoted comma?" in said, f"seed {seed}"
        return "refused"
    assert sorted((*row[:-1], float(row[-1])) for row in result.rows) == download.rows(), f"seed {seed}"
    return "read" if options == download.options else "settled"


def test_a_random_layout_gives_the_same_rows_or_names_what_it_leaves_open(tmp_path):
    outcomes = [outcome(Files(tmp_path), seed) for seed in SEEDS]
    assert outcomes.count("read") > 0.8 * len(SEEDS)
