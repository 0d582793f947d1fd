"""The input of a recorded workspace: an index of each method, on made-up and uneventful data."""

# ruff: noqa: E501

import math
from datetime import date, timedelta

FIRST_DAY = date(2024, 1, 2)
LAST_DAYS = {"history": date(2024, 3, 25), "next_day": date(2024, 3, 26), "next_month": date(2024, 4, 2)}
"""The folders of prices, each with its last day."""
SPLIT_DAY = date(2024, 2, 20)
REDEMPTION_DAY = date(2024, 3, 12)

DEFINITIONS = {
    "BONDS": """
        method = "bond"
        schedule.selection_days_before = 3
        eligible = { currencies = ["EUR", "USD"], issuer_types = ["corporate"] }
        rating.minimum = "BBB-"
        """,
    "SENIOR": """
        parent = "BONDS"
        rules = [{ field = "desk", in = ["core"] }]
        """,
    "BLEND": """
        method = "basket"
        schedule.selection_lag = 2
        changes = [{ effective = 2024-03-01, reason = "A fee", fee = 0.5 }]
        """,
    "SHARES": """
        method = "equity"
        return_type = "net"
        selection.seats = 3
        weighting.cap = 60
        schedule = { months = [2, 3], selection_lag = 2 }
        """,
    "HEDGED": """
        method = "hedge"
        underlying = "SHARES"
        """,
    "STEADY": """
        method = "risk_control"
        target_volatility = 3
        cash_rate = "RATE"
        volatility.windows = [5]
        components.FUND_A.weight = 60
        components.FUND_B.weight = 40
        """,
    "TREND": """
        method = "allocation"
        trend = { short_window = 2, long_window = 5 }
        volatility.windows = [5]
        volatility_control = { target = 2, threshold = 5 }
        components.FUND_A = { cap = 60, transaction_cost = 0.05 }
        components.FUND_B = { cap = 40, return_type = "total" }
        funding.EUR.id = "RATE"
        """,
    "NET": """
        method = "decrement"
        underlying = "STEADY"
        decrement = 3.65
        """,
}

FILES = {
    "history/bonds.csv": """
        date,id,issuer,issuer_type,currency,country,coupon_type,coupon,frequency,day_count,issue_date,maturity_date,amount_outstanding,rating_sp
        2024-01-02,B1,Example Utility,corporate,EUR,DE,fixed,3.25,1,ACT/ACT-ICMA,2022-02-15,2029-02-15,750000000,A-
        2024-01-02,B2,Example Telecom,corporate,USD,US,fixed,4.5,2,30/360,2020-09-21,2030-09-21,1000000000,BBB+
        2024-01-02,B3,Example Bank,corporate,EUR,NL,fixed,4.125,1,ACT/ACT-ICMA,2023-03-20,2028-03-20,1250000000,A
        2024-01-02,B4,Example Motors,corporate,EUR,IT,fixed,2.75,2,30E/360,2021-06-10,2027-06-10,600000000,BBB-
        2024-01-02,B5,Example Foods,corporate,EUR,ES,fixed,3.875,1,ACT/ACT-ICMA,2022-11-06,2033-11-06,300000000,A+
        2024-02-12,B4,Example Motors,corporate,EUR,IT,fixed,2.75,2,30E/360,2021-06-10,2027-06-10,600000000,BB+
        2024-02-15,B1,Example Utility,corporate,EUR,DE,fixed,3.25,1,ACT/ACT-ICMA,2022-02-15,2029-02-15,675000000,A-
        """,
    "history/bond_events.csv": """
        date,id,type,value,price
        2024-02-15,B1,paydown,10,
        2024-03-12,B5,redemption,,100.5
        2024-03-20,B3,coupon_change,4.375,
        """,
    "history/equities.csv": """
        date,id,name,security_type,currency,country,listing_country,free_float_shares,dividend_yield
        2024-01-02,S1,Example Offices,common,EUR,DE,DE,9000000,3
        2024-01-02,S2,Example Malls,common,USD,US,US,8000000,4
        2024-01-02,S3,Example Homes,common,EUR,FR,FR,5000000,2
        2024-01-02,S4,Example Sheds,common,EUR,FR,FR,1000000,2
        2024-02-20,S1,Example Offices,common,EUR,DE,DE,18000000,3
        """,
    "history/corporate_actions.csv": """
        date,id,type,amount,ratio
        2024-02-08,S2,dividend,0.3,
        2024-02-14,S3,dividend,0.1,
        2024-02-20,S1,split,,2
        """,
    "history/withholding_tax.csv": """
        date,country,rate
        2024-01-02,DE,26
        2024-01-02,FR,25
        2024-01-02,US,30
        """,
    "history/attributes.csv": """
        date,id,name,value
        2024-01-02,B1,desk,core
        2024-01-02,B2,desk,core
        2024-01-02,B3,desk,other
        """,
    "history/weights.csv": """
        date,index,id,weight
        2024-01-31,BLEND,FUND_A,0.5
        2024-01-31,BLEND,FUND_B,0.5
        2024-03-11,BLEND,FUND_A,0.2
        2024-03-11,BLEND,FUND_B,0.8
        2024-03-28,BLEND,FUND_A,0.7
        2024-03-28,BLEND,FUND_B,0.3
        """,
    "after_announcing/bonds.csv": """
        date,id,issuer,issuer_type,currency,country,coupon_type,coupon,frequency,day_count,issue_date,maturity_date,amount_outstanding,rating_sp
        2024-03-26,B2,Example Telecom,corporate,USD,US,fixed,4.5,2,30/360,2020-09-21,2030-09-21,1000000000,BB
        """,
    "history/decisions.csv": """
        date,index,type,id,value,successor,reason
        2024-02-06,BONDS,fix_price,B3,100.25,,The quote was stale
        2024-02-13,TREND,skip_day,,,,The exchange was shut
        2024-03-06,SHARES,substitute,S3,,S4,Trading was suspended
        """,
    "corrected/bond_prices.csv": """
        date,id,bid,ask
        2024-02-29,B2,99.25,99.5
        """,
    "corrected/corporate_actions.csv": """
        date,id,type,amount,withdrawn
        2024-02-08,S2,dividend,0.4,
        2024-02-14,S3,dividend,,true
        """,
    "forward_only/series.csv": """
        date,id,value
        2024-03-05,FUND_A,104.2
        """,
    "held/bond_events.csv": """
        date,id,type,price
        2024-03-12,B5,redemption,101
        """,
    "late/corporate_actions.csv": """
        date,id,type,amount
        2024-03-14,S1,dividend,0.2
        """,
    "corrected_again/corporate_actions.csv": """
        date,id,type,amount
        2024-02-08,S2,dividend,0.5
        """,
    "corrected_again/bond_events.csv": """
        date,id,type,value,price
        2024-02-15,B1,paydown,10,101
        """,
    "corrected_again/decisions.csv": """
        date,index,type,id,value,reason
        2024-02-06,BONDS,fix_price,B3,100.5,The quote was stale
        """,
    "official.csv": """
        date,level
        2024-01-31,1000
        2024-02-01,1001
        """,
}


def write_input(folder):
    files = FILES.copy()
    for id, keys in DEFINITIONS.items():
        files[f"definitions/{id}.toml"] = f'id = "{id}"\ncurrency = "EUR"\nstart_date = 2024-01-31{keys}'
    first = FIRST_DAY
    for name, last in LAST_DAYS.items():
        files |= _price_files(name, _weekdays(first, last))
        first = last + timedelta(1)
    for name, text in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("".join(f"{line.strip()}\n" for line in text.strip().splitlines()))


def _weekdays(first, last):
    days = (first + timedelta(offset) for offset in range((last - first).days + 1))
    return [day for day in days if day.weekday() < 5]


def _price(start, day, phase, swing):
    """A slow rise with a wave on it."""
    age = (day - FIRST_DAY).days
    return round(start * (1 + swing * (age / 20 + math.sin(age / 2 + phase))), 4)


def _price_files(folder, days):
    bonds = ["date,id,bid,ask"]
    shares = ["date,id,close"]
    fx = ["date,base,quote,spot,forward_1m"]
    funds = ["Tag;Fonds;Kurs"]  # A vendor's layout, which needs the saved mapping.
    for day in days:
        for number in range(1, 6 if day < REDEMPTION_DAY else 5):
            bid = _price(96.5 + number, day, number, 0.001)
            bonds.append(f"{day},B{number},{bid},{bid + 0.25:.4f}")
        for number in range(1, 5):
            has_split = number == 1 and day >= SPLIT_DAY
            shares.append(f"{day},S{number},{_price(20 if has_split else 40, day, number, 0.01)}")
        spot = _price(1.08, day, 0, 0.002)
        fx.append(f"{day},EUR,USD,{spot},{spot + 0.0015:.4f}")
        for id, start, phase in (("FUND_A", 100, 0), ("FUND_B", 50, 1), ("RATE", 3.5, 2)):
            value = str(_price(start, day, phase, 0.01)).replace(".", ",")
            funds.append(f"{day:%d.%m.%Y};{id};{value}")
    return {
        f"{folder}/bond_prices.csv": "\n".join(bonds),
        f"{folder}/equity_prices.csv": "\n".join(shares),
        f"{folder}/fx.csv": "\n".join(fx),
        f"vendor/{folder}.csv": "\n".join(funds),
    }
