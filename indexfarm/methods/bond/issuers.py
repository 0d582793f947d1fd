"""Issuers' names, reduced so that the usual spellings of one issuer are equal."""

import re
from functools import lru_cache

_POOL = r"(ii?|1|2|gold|nongold|mega|platinum|umbs|mbs|pools?){0,4}"
_COMPANY = r"(corporation|corp|limited|ltd)?(the)?"
_MORTGAGE = r"(mortgage|mtge|mtg)"
_NATIONAL_ASSOCIATION = rf"(national|natl|nat){_MORTGAGE}(association|assoc|assn)"

_SPELLINGS = {
    "fnma": rf"(fnma|fanniemae|(federal|fed){_NATIONAL_ASSOCIATION})+{_POOL}",
    "gnma": rf"(gnma|ginniemae|(government|govt|gov){_NATIONAL_ASSOCIATION})+{_POOL}",
    "fhlmc": rf"(fhlmc|freddiemac|(federal|fed)(home|hm)(loan|ln){_MORTGAGE}{_COMPANY})+{_POOL}",
    "cdb": rf"(cdb|sdbc|china(development|dev)bank{_COMPANY}|国家开发银行|国开行)+",
    "cexim": rf"(ch?exim|eximch|eibc|(exportimport|exim)bank(of)?china{_COMPANY}"
    r"|china(exportimport|exim)(bank)?|中国进出口银行|进出口行)+",
    "adbc": rf"(adbch?|(agricultural|agricul|agric)(development|dev)bank(of)?china{_COMPANY}"
    r"|chinaagriculturaldevelopmentbank|中国农业发展银行|农发行)+",
}
"""The MBS agencies and the Chinese policy banks of section 2.1. One spelling may follow another."""


@lru_cache(maxsize=1 << 14)
def comparable(name: str) -> str:
    """Without case, spacing or punctuation. A whole name must match, so a subsidiary is another issuer."""
    reduced = re.sub(r"[\W_]+", "", name.lower())
    for short, spellings in _SPELLINGS.items():
        if re.fullmatch(f"(the)?{spellings}", reduced):
            return short
    return reduced
