"""The terms of a bond, and the types of event that can befall it."""

from indexfarm.marketdata.tables.spec import Column, added

DAY_COUNTS = (
    *("ACT/ACT-ICMA", "ACT/ACT-ISDA", "30/360", "30/360-US", "30E/360"),
    *("ACT/365F", "ACT/360", "NL/365", "ACT/365-CA", "BUS/252"),
)
YIELD_CONVENTIONS = (
    *("compound", "street", "annual", "simple"),
    *("money_market", "us_bill", "gilt", "canadian", "chinese", "italian"),
)
FEATURES = tuple(
    """inflation_linked convertible certificate_of_deposit loan_participation municipal contingent_capital
    dual_currency credit_linked preferred pass_through_certificate money_market bill commercial_paper cdo tba
    fremf strip danish_mortgage mega_pool private_placement 144a regs far agency covered callable puttable
    perpetual sinkable extendable emtn eurodollar""".split()  # noqa: SIM905
)


BOND_COLUMNS = (
    Column("issuer", "text", meaning="The issuer's name."),
    Column(
        "issuer_type",
        "code",
        codes=("sovereign", "government_related", "corporate", "securitized"),
        meaning="The kind of issuer.",
    ),
    Column("currency", "currency", meaning="The currency of its payments and amounts."),
    Column("country", "country", meaning="The country of incorporation."),
    Column(
        "coupon_type",
        "code",
        codes=("fixed", "zero", "step_up", "fix_to_float", "floating"),
        meaning="A bond with no coupon and no frequency needs none, and is a zero.",
    ),
    Column(
        "coupon", "number", "blankable", at_least=0, at_most=100, unit="percent", meaning="The coupon a year."
    ),
    Column(
        "frequency",
        "integer",
        "blankable",
        codes=("1", "2", "3", "4", "6", "12"),
        meaning="Coupons a year. It is empty or 0 for none.",
    ),
    Column(
        "day_count",
        "code",
        "blankable",
        codes=DAY_COUNTS,
        meaning="It is empty for a zero. `30/360` is the bond basis, and `ACT/365-CA` the Canadian rule.",
    ),
    Column("issue_date", "date", meaning="The day of issue."),
    Column("maturity_date", "date", "blankable", meaning="It is empty for a perpetual."),
    Column(
        "amount_outstanding",
        "number",
        at_least=0,
        unit="amount",
        meaning="The face, in currency units and not millions.",
    ),
    Column(
        "security_type",
        "code",
        "optional",
        codes=("bond", "mbs", "cmbs", "abs"),
        meaning="The default is `bond`.",
    ),
    Column("country_of_risk", "country", "optional", meaning="The default is `country`."),
    Column("accrual_start", "date", "optional", meaning="The default is `issue_date`."),
    Column("first_coupon_date", "date", "optional", meaning="For a long or short first period."),
    Column(
        "ex_dividend_days",
        "integer",
        "optional",
        at_least=0,
        at_most=60,
        meaning="Business days before a coupon.",
    ),
    Column("fix_to_float_date", "date", "optional", meaning="When the coupon starts to float."),
    Column("next_call_date", "date", "optional", meaning="The next day on which the issuer may call."),
    Column("announced_call_date", "date", "optional", meaning="The day of a call that has been announced."),
    Column(
        "central_bank_holdings",
        "number",
        "optional",
        at_least=0,
        unit="amount",
        meaning="The face that the central bank holds.",
    ),
    Column(
        "deal_size",
        "number",
        "optional",
        at_least=0,
        unit="amount",
        meaning="The size of the securitisation that the bond is part of.",
    ),
    Column(
        "average_life",
        "number",
        "optional",
        at_least=0,
        at_most=200,
        unit="years",
        meaning="The average life of a securitised bond.",
    ),
    Column(
        "weighted_average_maturity",
        "number",
        "optional",
        at_least=0,
        at_most=200,
        unit="years",
        meaning="The weighted average maturity of a mortgage pool's loans.",
    ),
    Column(
        "program_years",
        "integer",
        "optional",
        above=0,
        at_most=100,
        meaning="The term of a mortgage pool's programme, such as 15 or 30.",
    ),
    *(
        Column(f"{prefix}rating_{agency}", "rating", "optional", meaning=f"The {whose} rating by {name}.")
        for prefix, whose in (("", "bond's"), ("issuer_", "issuer's"))
        for agency, name in (("sp", "S&P"), ("moodys", "Moody's"), ("dbrs", "DBRS"))
    ),
    Column(
        "features",
        "features",
        "optional",
        codes=FEATURES,
        meaning="They are stored in lower case, and sorted.",
    ),
    Column("regs_twin", "text", "optional", meaning="For a 144A bond, the id of its Reg S version."),
    *added(
        2,
        Column(
            "last_coupon_date",
            "date",
            meaning="The last coupon before maturity, for a long or short last period. One that is past, "
            "and two periods or more before maturity, is the latest coupon paid: it is left out "
            "with a warning.",
        ),
        Column(
            "end_of_month",
            "flag",
            meaning="Whether coupons fall on month ends. By default they do if every date that is "
            "given is one.",
        ),
        Column(
            "coupon_period_days",
            "integer",
            at_least=7,
            at_most=366,
            meaning="For coupons a fixed number of days apart, such as 182.",
        ),
        Column(
            "call_price",
            "number",
            above=0,
            unit="per_100",
            meaning="What the next call pays. The default is 100.",
        ),
        Column(
            "ex_dividend_calendar",
            "text",
            meaning="The calendar in which `ex_dividend_days` count, or `CALENDAR_DAYS`. "
            "The default is London for GBP, and else weekdays.",
        ),
        Column("yield_convention", "code", codes=YIELD_CONVENTIONS, meaning="How `market_yield` is quoted."),
        Column("rating_fitch", "rating", meaning="The bond's rating by Fitch."),
        Column("issuer_rating_fitch", "rating", meaning="The issuer's rating by Fitch."),
    ),
    *added(
        3,
        Column(
            "market_convention",
            "text",
            meaning="A market's preset, such as `UK_LINKER`, which fills the columns that are empty. "
            "It is stored in upper case.",
        ),
        Column(
            "price_basis",
            "code",
            codes=("clean", "dirty"),
            meaning="What its rows in `bond_prices` are. The default is `clean`.",
        ),
        Column(
            "accrual_calendar", "text", meaning="The calendar in which a day count of business days counts."
        ),
        Column(
            "reference_rate",
            "text",
            meaning="A floater's rate, as an id in `series`. A floater needs no `coupon`.",
        ),
        Column(
            "margin",
            "number",
            at_least=-25,
            at_most=25,
            unit="percent",
            meaning="What is added to a floater's rate.",
        ),
        Column(
            "rate_method",
            "code",
            codes=("advance", "compounded", "averaged"),
            meaning="How a floater's rate is set. The default is `advance`.",
        ),
        Column(
            "rate_lag_days",
            "integer",
            at_least=0,
            at_most=60,
            meaning="In days on which the rate is published. The default is 0.",
        ),
        Column(
            "observation_shift",
            "flag",
            meaning="Whether the lag also moves the days that weigh each rate. The default is false.",
        ),
        Column(
            "lockout_days",
            "integer",
            at_least=0,
            at_most=60,
            meaning="In days on which the rate is published. The default is 0.",
        ),
        Column(
            "rate_floor",
            "number",
            at_least=-100,
            at_most=100,
            unit="percent",
            meaning="The lowest coupon rate.",
        ),
        Column(
            "rate_cap", "number", at_least=0, at_most=100, unit="percent", meaning="The highest coupon rate."
        ),
        Column(
            "inflation_index",
            "text",
            meaning="A linker's index: an id in `inflation`, or in `series` for a daily one.",
        ),
        Column("inflation_base", "number", above=0, meaning="That index's value at the bond's base date."),
        Column("inflation_lag_months", "integer", at_least=0, at_most=24, meaning="The default is 3."),
        Column(
            "deflation_floor",
            "flag",
            meaning="Whether at least the real face is repaid. The default is false.",
        ),
        Column("call_notice_days", "integer", at_least=0, at_most=366, meaning="The default is 30."),
        Column(
            "gross_coupon",
            "number",
            at_least=0,
            at_most=100,
            unit="percent",
            meaning="The average rate of a pool's loans.",
        ),
        Column("loan_age_months", "integer", at_least=0, at_most=1200, meaning="The age of a pool's loans."),
        Column(
            "payment_delay_days",
            "integer",
            at_least=0,
            at_most=120,
            meaning="A pool's delay, counted from the end of the month that accrues.",
        ),
        Column(
            "prepayment_psa",
            "number",
            at_least=0,
            at_most=10_000,
            meaning="A pool's speed, in percent of the PSA standard.",
        ),
        Column(
            "prepayment_cpr",
            "number",
            at_least=0,
            at_most=100,
            unit="percent",
            meaning="A pool's speed, a year.",
        ),
    ),
)

BOND_EVENTS = {
    "paydown": "`value` percent of the remaining face is repaid, at `price`.",
    "redemption": "All of the face is repaid, at `price`.",
    "coupon_change": "`value` is the coupon of the periods that start on or after the date.",
    "default": "No more interest accrues or is paid.",
    "flat": "No more interest accrues or is paid.",
    "scheduled_coupon": "A `coupon_change` that is known from issue, so that yields foresee it.",
    "scheduled_paydown": "A `paydown` that is known from issue, so that yields foresee it.",
    "missed_coupon": "As `flat`, and the last coupon was not paid.",
    "exchange": "Each 100 of face becomes `value` of `successor`: by default 100, as for a new ISIN.",
    "factor": "`value` is the fraction of the original face that is left, from 0 to 1.",
}
