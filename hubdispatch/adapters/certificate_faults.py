"""Remedies for certificates that Python refuses from 3.13 on, and that older ones took."""

STRICT_FAULTS = {  # by OpenSSL's words, in lower case
    "does not include key usage extension": (
        "its authority's certificate lacks keyUsage; issue that again, with the same key and "
        "`-addext keyUsage=critical,keyCertSign,cRLSign`"
    ),
    "not marked critical": (
        "its authority's basicConstraints are not critical; issue that certificate again, with "
        "the same key and `-addext basicConstraints=critical,CA:TRUE`"
    ),
    "missing subject key identifier": (
        "its authority's certificate lacks a key identifier; issue that again, with the same key "
        "and `-addext subjectKeyIdentifier=hash`"
    ),
    "missing authority key identifier": (
        "its certificate lacks its authority's key identifier; issue it again, with "
        "`authorityKeyIdentifier=keyid`"
    ),
}


def certificate_remedy(error: object) -> str | None:
    text = str(error).lower()
    return next((remedy for words, remedy in STRICT_FAULTS.items() if words in text), None)
