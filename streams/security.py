"""TLS and SASL. They come only from the environment, so that no secret shows in a process list."""

import asyncio
import os
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Self

from curvecast.schemas.errors import InputError
from curvecast.streams.oauth import ClientCredentials, TokenFile, TokenProvider

MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER")


@dataclass(frozen=True)
class Security:
    """How clients encrypt their connections and log in."""

    tls: ssl.SSLContext | None = None
    mechanism: str = "PLAIN"
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tokens: TokenProvider | None = None

    @classmethod
    def from_environment(cls) -> Self:
        username, password = setting("SASL_USERNAME"), setting("SASL_PASSWORD")
        mechanism = (setting("SASL_MECHANISM") or "PLAIN").upper()
        if bool(username) != bool(password):
            raise InputError("set both CURVECAST_SASL_USERNAME and CURVECAST_SASL_PASSWORD, or neither")
        if mechanism not in MECHANISMS:
            raise InputError(f"CURVECAST_SASL_MECHANISM is one of {', '.join(MECHANISMS)}")
        tokens = _tokens(username, password) if mechanism == "OAUTHBEARER" else None
        return cls(_broker_context(), mechanism, username, password, tokens)

    def client_settings(self, *, asynchronous: bool = False) -> dict[str, Any]:
        """Keyword arguments for kafka-python, or for aiokafka if `asynchronous`."""
        transport = "SSL" if self.tls else "PLAINTEXT"
        login: dict[str, Any]
        if self.tokens:
            login = {"sasl_oauth_token_provider": _awaitable(self.tokens) if asynchronous else self.tokens}
        elif self.username:
            login = {"sasl_plain_username": self.username, "sasl_plain_password": self.password}
        else:
            return {"security_protocol": transport, "ssl_context": self.tls}
        return {
            "security_protocol": f"SASL_{transport}",
            "ssl_context": self.tls,
            "sasl_mechanism": self.mechanism,
        } | login

    def refusal(self, cause: str) -> str:
        """What to say when a broker refuses the login."""
        if self.tokens:
            return f"refused the OAuth token ({cause}); check its issuer, audience and expiry"
        return (
            f"refused the login of {self.username!r} ({cause}); "
            "check CURVECAST_SASL_USERNAME, CURVECAST_SASL_PASSWORD and CURVECAST_SASL_MECHANISM"
        )


def setting(name: str) -> str | None:
    return os.environ.get(f"CURVECAST_{name}") or None


def _tokens(client: str | None, secret: str | None) -> TokenProvider:
    pairs = [pair.strip().partition("=") for pair in (setting("OAUTH_EXTENSIONS") or "").split(",") if pair.strip()]
    if not all(name.isalpha() and value for name, _, value in pairs):
        raise InputError("write CURVECAST_OAUTH_EXTENSIONS like name=value,other=value")
    extensions = {name: value for name, _, value in pairs}
    if path := setting("OAUTH_TOKEN_FILE"):
        return TokenFile(path, extensions)
    if (url := setting("OAUTH_URL")) and client and secret:
        form = {name: value for name in ("scope", "audience") if (value := setting(f"OAUTH_{name.upper()}"))}
        return ClientCredentials(url, client, secret, form, _issuer_context(), extensions)
    raise InputError(
        "OAUTHBEARER needs CURVECAST_OAUTH_TOKEN_FILE, or else CURVECAST_OAUTH_URL with the client's id and secret in "
        "CURVECAST_SASL_USERNAME and CURVECAST_SASL_PASSWORD"
    )


@cache
def _awaitable(tokens: TokenProvider) -> object:
    from aiokafka.abc import AbstractTokenProvider

    class Provider(AbstractTokenProvider):  # type: ignore[misc]
        extensions = staticmethod(tokens.extensions)

        async def token(self) -> str:
            return str(await asyncio.to_thread(tokens.token))

    return Provider()


def _broker_context() -> ssl.SSLContext | None:
    authority, certificate = setting("TLS_CA"), setting("TLS_CERT")
    if not (authority or certificate or _is_on("TLS")):
        return None
    with _loading_certificates():
        context = _verifying_context(authority)
        if certificate:
            context.load_cert_chain(certificate, setting("TLS_KEY"), setting("TLS_KEY_PASSWORD") or "")
    return context


def _issuer_context() -> ssl.SSLContext:
    """TLS for the token issuer. It trusts the system's authorities too, as a private cluster may use a public one."""
    with _loading_certificates():
        context = _verifying_context(setting("TLS_CA"))
        context.load_default_certs()
    return context


def _verifying_context(authority: str | None) -> ssl.SSLContext:
    context = ssl.create_default_context(cafile=authority)
    if _is_on("TLS_STRICT"):
        context.verify_flags |= ssl.VERIFY_X509_STRICT
    elif setting("TLS_STRICT"):
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


def _is_on(name: str) -> bool:
    return (setting(name) or "0").lower() not in ("0", "false", "no", "off")


@contextmanager
def _loading_certificates() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot load CURVECAST_TLS_CA, CURVECAST_TLS_CERT or CURVECAST_TLS_KEY: {error}") from None
