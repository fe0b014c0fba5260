"""Where the broker is, how to log in to it, and what to tell the user when that fails."""

import asyncio
import os
import re
import ssl
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Self

from kafka import errors

from curvecast.schemas.errors import InputError, ServiceError

DEFAULT_BOOTSTRAP = "127.0.0.1:9092"
DEFAULT_PREFIX = "curvecast"
CONNECT_SECONDS = 8
MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")


@dataclass(frozen=True)
class Security:
    """TLS and SASL. They come only from the environment, so that no secret shows in a process list."""

    tls: ssl.SSLContext | None = None
    mechanism: str = "PLAIN"
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    @classmethod
    def from_environment(cls) -> Self:
        username, password = _setting("SASL_USERNAME"), _setting("SASL_PASSWORD")
        mechanism = (_setting("SASL_MECHANISM") or "PLAIN").upper()
        if bool(username) != bool(password):
            raise InputError("set both CURVECAST_SASL_USERNAME and CURVECAST_SASL_PASSWORD, or neither")
        if mechanism not in MECHANISMS:
            raise InputError(f"CURVECAST_SASL_MECHANISM is one of {', '.join(MECHANISMS)}")
        return cls(_tls_context(), mechanism, username, password)

    def client_settings(self) -> dict[str, Any]:
        """Keyword arguments that kafka-python and aiokafka both take."""
        transport = "SSL" if self.tls else "PLAINTEXT"
        if not self.username:
            return {"security_protocol": transport, "ssl_context": self.tls}
        login = {"sasl_plain_username": self.username, "sasl_plain_password": self.password}
        return {
            "security_protocol": f"SASL_{transport}",
            "ssl_context": self.tls,
            "sasl_mechanism": self.mechanism,
        } | login


@dataclass(frozen=True)
class Cluster:
    """A broker, and the prefix of one installation's topics on it."""

    bootstrap: str
    prefix: str
    security: Security = field(default_factory=Security.from_environment)

    def __post_init__(self) -> None:
        if not all(re.fullmatch(r"[\w.\[\]:-]+:\d{1,5}", server) for server in self.servers):
            raise InputError(f"--bootstrap takes HOST:PORT, or several with commas, not {self.bootstrap!r}")
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", self.prefix):
            raise InputError(f"--prefix may hold letters, digits, dots, dashes and underscores, not {self.prefix!r}")

    @classmethod
    def of(cls, bootstrap: str | None = None, prefix: str | None = None) -> Self:
        """What is given, else what the environment says, else the defaults."""
        return cls(
            bootstrap or _setting("BOOTSTRAP") or DEFAULT_BOOTSTRAP, prefix or _setting("PREFIX") or DEFAULT_PREFIX
        )

    @property
    def servers(self) -> list[str]:
        return [server.strip() for server in self.bootstrap.split(",")]

    def topic(self, name: str) -> str:
        return f"{self.prefix}.{name}"

    def client_settings(self) -> dict[str, Any]:
        return {"bootstrap_servers": self.servers, "client_id": "curvecast"} | self.security.client_settings()

    def connect(self, client: Any, **settings: object) -> Any:
        """A kafka-python client of the class given."""
        with self.plain_errors():
            return client(**self.client_settings(), bootstrap_timeout_ms=CONNECT_SECONDS * 1000, **settings)

    @contextmanager
    def plain_errors(self) -> Iterator[None]:
        """Turn kafka-python's errors into one line that says what to check."""
        try:
            yield
        except (errors.KafkaTimeoutError, errors.KafkaConnectionError, errors.SaslAuthenticationFailedError) as error:
            raise ServiceError(self._diagnosis(error)) from None
        except errors.KafkaError as error:
            raise ServiceError(f"Kafka at {self.bootstrap} answered: {error}") from None

    def _diagnosis(self, error: Exception) -> str:
        """kafka-python reports nearly every failure as a time-out, so connect once more to find what fails."""
        from aiokafka.errors import BrokerResponseError, KafkaError

        where = f"Kafka at {self.bootstrap}"
        try:
            # In a thread, as the caller's may have an event loop running.
            with ThreadPoolExecutor(1) as thread:
                thread.submit(asyncio.run, self._try_connection()).result()
        except ssl.SSLError as cause:
            return f"TLS with {where} failed: {cause}; check CURVECAST_TLS_CA and the port"
        except BrokerResponseError as cause:
            return (
                f"{where} refused the login of {self.security.username!r} ({type(cause).__name__}); "
                "check CURVECAST_SASL_USERNAME, CURVECAST_SASL_PASSWORD and CURVECAST_SASL_MECHANISM"
            )
        except (KafkaError, ConnectionResetError):
            return f"{where} hung up; check that the CURVECAST_TLS and CURVECAST_SASL settings suit this port"
        except (OSError, OverflowError) as cause:
            return (
                f"cannot reach {where}: {str(cause) or 'no answer'}; check --bootstrap, or start one with `make broker`"
            )
        return f"{where} did not answer ({error}); does it need a login, or advertise an address that is out of reach?"

    async def _try_connection(self) -> None:
        from aiokafka.conn import create_conn

        host, _, port = self.servers[0].rpartition(":")
        (
            await create_conn(host.strip("[]"), int(port), request_timeout_ms=3_000, **self.security.client_settings())
        ).close()


def _setting(name: str) -> str | None:
    return os.environ.get(f"CURVECAST_{name}") or None


def _tls_context() -> ssl.SSLContext | None:
    authority, certificate = _setting("TLS_CA"), _setting("TLS_CERT")
    if not (authority or certificate) and (_setting("TLS") or "0").lower() in ("0", "false", "no", "off"):
        return None
    try:
        context = ssl.create_default_context(cafile=authority)
        if certificate:
            context.load_cert_chain(certificate, _setting("TLS_KEY"), _setting("TLS_KEY_PASSWORD") or "")
    except OSError as error:
        raise InputError(f"cannot load CURVECAST_TLS_CA, CURVECAST_TLS_CERT or CURVECAST_TLS_KEY: {error}") from None
    return context
