"""HTTP POSTs to the addresses that an operator gives, alert receivers and token issuers, and why they fail."""

import http.client
import ssl
import time
import urllib.request
from email.utils import parsedate_to_datetime
from urllib.error import HTTPError
from urllib.parse import urlsplit

from curvecast.schemas.errors import InputError

# An answer other than 2xx is an `HTTPError`, which is among these.
HTTP_TROUBLE = (OSError, http.client.HTTPException)
USER_AGENT = "curvecast"  # some services turn away Python's own
LONGEST_RETRY_AFTER_SECONDS = 3_600  # so that one wrong header cannot silence a day's alerts
# The X509_V_ERR codes that OpenSSL 3 gives only under VERIFY_X509_STRICT, such as 85 for a missing key identifier.
_STRICT_ONLY_ERRORS = range(80, 94)


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A handler that refuses redirects. urllib would follow one with an empty GET, which would count as delivered."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


def post(url: str, body: bytes, headers: dict[str, str], tls: ssl.SSLContext | None = None) -> http.client.HTTPResponse:
    request = urllib.request.Request(url, body, {"User-Agent": USER_AGENT} | headers)
    opener = urllib.request.build_opener(_NoRedirects, urllib.request.HTTPSHandler(context=tls))
    response: http.client.HTTPResponse = opener.open(request, timeout=10)
    return response


def retry_after(error: Exception) -> float:
    """The seconds that an answer's Retry-After asks for, as a number or a date; 0 if it has none that can be read."""
    asked = error.headers.get("Retry-After", "").strip() if isinstance(error, HTTPError) else ""
    try:
        seconds = float(asked) if asked[:1].isdigit() else parsedate_to_datetime(asked).timestamp() - time.time()
    except (ValueError, OverflowError):
        return 0.0
    return min(max(seconds, 0.0), LONGEST_RETRY_AFTER_SECONDS)


def explain_tls_failure(error: ssl.SSLError, advice: str) -> str:
    """Why TLS failed, followed by `advice` unless the fault lies in the form of the server's certificate."""
    if isinstance(error, ssl.SSLCertVerificationError) and error.verify_code in _STRICT_ONLY_ERRORS:
        return (
            f"its certificate or its CA's fails the strict checks that Python makes from 3.13 on "
            f"({error.verify_message}); have it reissued, or set CURVECAST_TLS_STRICT=0"
        )
    return f"{error}; {advice}"


def checked_url(url: str, what: str, credentials: str) -> str:
    """The URL without white space around it, if it is usable. It may hold a secret, so no message repeats it."""
    url = url.strip()
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or not url.isascii() or not url.isprintable() or " " in url:
        raise InputError(f"{what} must be an http or https URL, like http://127.0.0.1:9093")
    if parts.username:
        raise InputError(f"put credentials in {credentials}, not in the URL")
    return url
