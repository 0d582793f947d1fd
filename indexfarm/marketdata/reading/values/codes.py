"""Reads one cell of a coded or text column. Each function gives None for no value, or raises CellError."""

import re
from collections.abc import Callable
from functools import cache, partial

import iso3166

from indexfarm.bonds.presets import presets
from indexfarm.conventions.ratings import normalise_rating
from indexfarm.marketdata.reading import limits
from indexfarm.marketdata.reading.problems import CellError, Doubtful, shown
from indexfarm.marketdata.reading.values.numbers import looks_like_number, parse_whole_number
from indexfarm.marketdata.reading.values.spelling import (
    did_you_mean,
    is_no_text,
    is_no_value,
    plain,
    squeezed,
    tidied,
)
from indexfarm.marketdata.tables import CALENDAR_DAYS, Column

_CURRENT = """AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BOV BRL BSD BTN BWP
BYN BZD CAD CDF CHE CHF CHW CLF CLP CNY COP COU CRC CUC CUP CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD FKP
GBP GEL GHS GIP GMD GNF GTQ GYD HKD HNL HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES KGS KHR KMF KPW KRW
KWD KYD KZT LAK LBP LKR LRD LSL LYD MAD MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MXV MYR MZN NAD NGN NIO
NOK NPR NZD OMR PAB PEN PGK PHP PKR PLN PYG QAR RON RSD RUB RWF SAR SBD SCR SDG SEK SGD SHP SLE SOS SRD SSP
STN SVC SYP SZL THB TJS TMT TND TOP TRY TTD TWD TZS UAH UGX USD UYI UYU UYW UZS VED VES VND VUV WST XAF XAG
XAU XCD XCG XDR XOF XPD XPF XPT YER ZAR ZMW ZWG"""
_FORMER = """ATS AZM BEF BGL BYR CSD CYP DEM EEK ESP FIM FRF GHC GRD HRK IEP ITL LTL LUF LVL MRO MTL MZM NLG
PLZ PTE ROL RUR SDD SIT SKK SLL SRG STD TMM TRL VEB VEF XEU YUM ZMK ZWD ZWL"""
CURRENCIES = frozenset(f"{_CURRENT} {_FORMER} CNH".split())

MINOR_UNITS = {
    "GBp": "GBP",
    "GBX": "GBP",
    "GBx": "GBP",
    "ZAc": "ZAR",
    "ZAC": "ZAR",
    "ILa": "ILS",
    "ILA": "ILS",
}
_SIGNS = {"US$": "USD", "€": "EUR", "£": "GBP"}
_OTHER_COUNTRIES = {
    "GB": "UK, United Kingdom, Great Britain, Britain",
    "US": "United States",
    "KR": "South Korea, Korea (South), Korea",
    "AE": "UAE",
    "BO": "Bolivia",
    "CI": "Ivory Coast, Cote d'Ivoire",
    "HR": "Croatia (Hrvatska)",
    "MO": "Macau",
    "SK": "Slovak Republic",
    "TW": "Taiwan",
    "VE": "Venezuela",
    "VG": "British Virgin Islands",
    "VN": "Vietnam",
    "CZ": "Czech Republic",
    "RU": "Russia",
    "TR": "Turkey",
    "NL": "The Netherlands",
    "AN": "AN, Netherlands Antilles",
    "EU": "EU, European Union",
    "XS": "XS, SNAT, supranational",
}


def currency_code(text: str) -> str | None:
    code = _SIGNS.get(plain(text), plain(text))
    if code in MINOR_UNITS:
        whole = MINOR_UNITS[code]
        raise CellError(
            f"is a hundredth of {whole}. Give --translate currency:{code}={whole}, and load its prices "
            "with --scale close=0.01, unless their file says that they are in pence or cents.",
            remedy=None,
        )
    if code.upper() in CURRENCIES:
        return code.upper()
    if is_no_value(code):
        return None
    raise CellError("is not an ISO currency code, such as USD or EUR.")


@cache
def _countries() -> dict[str, str]:
    known = {squeezed(name): c.alpha2 for c in iso3166.countries for name in (c.alpha2, c.alpha3, c.name)}
    return known | {squeezed(n): code for code, names in _OTHER_COUNTRIES.items() for n in names.split(",")}


def country_code(text: str) -> str | None:
    if plain(text).upper() != "NA" and is_no_value(text):
        return None
    if squeezed(text) not in _countries():
        raise CellError("is not an ISO country code, such as US or DE.")
    return _countries()[squeezed(text)]


def country_name(code: str) -> str:
    return str(iso3166.countries_by_alpha2[code].name)


_SYNONYMS = {
    "ACT/ACT-ICMA": "act/act, act/act isma, isma-99, act/act bond, icma, act/act (icma 251)",
    "ACT/ACT-ISDA": "act/act historical, act/365 isda, isda act/act",
    "30/360": "30/360 bond basis, bond basis, 30/360 isda, 30A/360, 360/360",
    "30/360-US": "30U/360, 30US/360, US 30/360, 30/360 SIA, 30/360 NASD",
    "30E/360": "30/360 ICMA, 30/360 ISMA, ISMA-30/360, 30/360 European, eurobond basis, 30S/360, 30/360E, "
    "30E/360 ICMA, 30E/360 ISMA, 30E/360 eurobond basis",
    "ACT/365F": "act/365, act/365 fixed, A/365F, A/365",
    "ACT/360": "A/360",
    "NL/365": "act/365 NL, act/365 no leap, act/365 no leap year, no leap/365, 365 no leap",
    "ACT/365-CA": "act/365 canadian, act/365 canadian bond, act/365 canada, act/365 CAD, canadian act/365",
    "BUS/252": "business/252, BD/252, DU/252",
    "compound": "compounded",
    "advance": "in advance",
    "compounded": "compound, compounding",
    "averaged": "average, averaging, simple average",
    "from": "american",
    "on": "european, bermudan",
    "factor": "pool factor",
    "street": "street convention, US street",
    "simple": "simple yield, japanese, japanese simple",
    "sovereign": "government, govt, treasury, treasuries",
    "government_related": "govt related, gov related, quasi sovereign, sub sovereign, agency, supranational, "
    "agencies, local authority, local authorities",
    "corporate": "corp, corporates",
    "securitized": "securitised",
    "fixed": "fix, fixed rate, fixed coupon",
    "zero": "zero coupon, zc",
    "step_up": "step, step cpn, step coupon, stepped",
    "fix_to_float": "fixed to float, fixed to floating, fix to floating",
    "floating": "float, floater, floating rate, frn",
    "dividend": "cash dividend, div",
    "special_dividend": "special cash, special cash dividend, special div, extra dividend, "
    "extraordinary dividend",
    "spin_off": "demerger",
    "rename": "ticker change, symbol change, isin change, id change",
    "scheduled_paydown": "sinking fund",
    "missed_coupon": "missed payment, missed interest",
    "exchange": "exchange offer, exchanged, funged",
    "split": "stock split, share split",
    "rights": "rights issue",
    "bonus": "bonus issue",
    "nationalisation": "nationalization",
    "delisting": "delisted",
    "insolvency": "bankruptcy",
    "takeover": "acquisition",
    "redemption": "redeemed",
    "default": "defaulted",
    "inflation_linked": "index linked, linker",
    "puttable": "putable",
    "extendable": "extendible",
    "144a": "rule 144a",
    "regs": "regulation s",
    "1": "annual, annually, yearly, ann, anl, A, 1Y, 12M",
    "2": "semi-annual, semi-annually, semi, semi-anl, semi-ann, half-yearly, S, SA, 6M",
    "3": "4M",
    "4": "quarterly, quarter, qtrly, qtr, qrtly, qtly, Q, 3M",
    "6": "2M",
    "12": "monthly, mthly, mth, M, 1M",
}
_FLAGS = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "wahr", "vrai"), True) | dict.fromkeys(
    ("false", "f", "no", "n", "0", "0.0", "falsch", "faux"), False
)
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffd]")
NOT_END_OF_MONTH = r"(?i)[ (_-]*no[nt]?[ _-]?eom\)?\s*$"
"""Ends the name of a day count, as in `30/360 NON-EOM`."""
_REFERENCES = {"accrual_calendar", "reference_rate", "inflation_index"}
"""Each names something else, where a vendor may have a yes, a no or a figure under the same header."""
_PROSE = {"issuer", "name", "reason"}
_BESIDE_A_RATING = re.compile(
    r"(credit ?watch|watch|cw|outlook)? ?(pos(itive)?|neg(ative)?|dev(eloping)?|stable|sta)( outlook)?"
    r"|A-[1-3]\+?|[BCD]|P-[1-3]|NP|R-[1-5].*|NR|NM|-*",
    re.I,
)
"""An outlook or a short-term rating, as in BBB-/Negative/A-3."""
_FALSE_FRIENDS = {
    "stockdividend": "A stock dividend is a bonus, whose ratio is the old shares for each new one.",
    "reversesplit": "A reverse split is a split with a ratio under 1.",
    "variable": "A variable coupon may be floating, fix_to_float or step_up.",
}


def _unknown(codes: tuple[str, ...], subject: str = "is") -> CellError:
    return CellError(f"{subject} not one of {', '.join(codes)}.")


def hint_for(column: Column, text: str) -> str:
    """To append to the message on a cell that is not one of the column's codes."""
    if column.kind == "features":
        unknown = _unknown_features(column.codes, text)
        return f" That is {shown(unknown[0])}.{did_you_mean(unknown[0], column.codes)}" if unknown else ""
    if column.kind != "code" or column.name == "day_count":  # One letter makes another day count.
        return ""
    if squeezed(text) in _FALSE_FRIENDS:
        return f" {_FALSE_FRIENDS[squeezed(text)]}"
    return did_you_mean(text, column.codes)


def _key(text: str) -> str:
    return squeezed(text.replace("+", "plus")).replace("actual", "act")  # 30E+/360 is not 30E/360.


@cache
def _spellings(codes: tuple[str, ...]) -> dict[str, str]:
    return {_key(s): code for code in codes for s in [code, *_SYNONYMS.get(code, code).split(",")]}


def _code(codes: tuple[str, ...], text: str) -> str | None:
    if _key(text) in _spellings(codes):
        return _spellings(codes)[_key(text)]
    if is_no_value(text):
        return None
    raise _unknown(codes)


def _day_count(codes: tuple[str, ...], text: str) -> str | None:
    return _code(codes, re.sub(NOT_END_OF_MONTH, "", text[:100]) or text)


def _feature_words(text: str) -> list[str]:
    return [part.strip() for part in re.split(r"[|,;]", plain(text)) if not is_no_value(part)]


def _unknown_features(codes: tuple[str, ...], text: str) -> list[str]:
    return [word for word in _feature_words(text) if _key(word) not in _spellings(codes)]


def _features(codes: tuple[str, ...], text: str) -> str | None:
    if _unknown_features(codes, text):
        raise _unknown(codes, "has a feature that is")
    return "|".join(sorted({_spellings(codes)[_key(word)] for word in _feature_words(text)})) or None


def _integer(codes: tuple[str, ...], text: str) -> int | None:
    if is_no_value(text):
        return None
    if not codes:
        return parse_whole_number(text)
    if _key(text) in ("zero", "zerocoupon", "z"):
        return None
    named = None if _key(text).isdigit() else _spellings(codes).get(_key(text))
    try:
        number = parse_whole_number(named or text)
    except CellError:
        raise _unknown(codes) from None
    if number and str(number) not in codes:
        raise _unknown(codes)
    return number or None


def _flag(text: str) -> bool | None:
    word = plain(text).lower()
    if word not in _FLAGS and not is_no_value(word):
        raise CellError("is neither true nor false.")
    return _FLAGS.get(word)


def _rating(agency: str, text: str) -> str | None:
    if is_no_value(text):
        return None
    rating, *beside = (part.strip() for part in plain(text).split("/"))
    if not all(_BESIDE_A_RATING.fullmatch(part[:40]) for part in beside):
        rating = plain(text)
    try:
        return None if is_no_value(rating) else normalise_rating(rating, agency)
    except ValueError as error:
        raise CellError(str(error).removeprefix(f"'{rating}' ") + ".") from None


def _text(name: str, text: str) -> str | None:
    if len(text) > limits.TEXT_CHARACTERS:
        raise CellError(f"is longer than the limit of {limits.TEXT_CHARACTERS:,} characters.", None)
    text = tidied(text).replace("\r\n", "\n")
    if is_no_value(text) if name in ("regs_twin", "ex_dividend_calendar", *_REFERENCES) else is_no_text(text):
        return None
    if _CONTROL.search(text) or (name not in _PROSE and re.search(r"[\t\n]", text)):
        raise CellError("holds a control character, or one that was lost in an earlier conversion.", None)
    if name in _REFERENCES and (text.lower() in _FLAGS or looks_like_number(text)):
        raise CellError("is not a name.")
    if name == "ex_dividend_calendar" and squeezed(text) in ("calendar", "calendardays"):
        return CALENDAR_DAYS
    return plain(text).lower().rstrip(".") if name == "security_type" else text


def _preset(text: str) -> object:
    """A misspelt one is kept, so that its bond is never valued without it."""
    name = re.sub(r"[ -]+", "_", plain(text).upper())
    if name in presets():
        return name
    if is_no_value(text):
        return None
    why = "is not among the presets that `conventions` lists."
    if hint := did_you_mean(name, presets()):
        return Doubtful(name, f"{why}{hint} The bond cannot be valued until it is.")
    raise CellError(why)


def cell_reader(column: Column) -> Callable[[str], object]:
    """For any kind of column but dates and numbers."""
    if column.name == "market_convention":
        return _preset
    readers: dict[str, Callable[[str], object]] = {
        "text": partial(_text, column.name),
        "code": partial(_day_count if column.name == "day_count" else _code, column.codes),
        "features": partial(_features, column.codes),
        "integer": partial(_integer, column.codes),
        "rating": partial(_rating, column.name.rpartition("_")[2]),
        "flag": _flag,
        "currency": currency_code,
        "country": country_code,
    }
    return readers[column.kind]
