"""ISO codes of currencies (4217) and countries (3166)."""

from functools import cache

import iso3166

from indexfarm.marketdata.reading.values.distinct import CellError
from indexfarm.marketdata.reading.values.spelling import is_no_value, plain, squeezed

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
