"""Where the brokers are, how to reach one that answers, and what to tell the user when that fails."""

import asyncio
import queue
import re
import socket
import ssl
import struct
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

from kafka import errors

from curvecast.schemas.errors import InputError, ServiceError
from curvecast.streams.oauth import NoTokenError
from curvecast.streams.posting import explain_tls_failure
from curvecast.streams.security import Security, setting

DEFAULT_BOOTSTRAP = "127.0.0.1:9092"
DEFAULT_PREFIX = "curvecast"
COMPRESSIONS = ("zstd", "gzip", "lz4", "snappy", "none")
CONNECT_SECONDS = 8
# A frozen broker takes requests and never answers. So each is given up soon, and tried again for longer than the
# cluster needs to drop that broker.
REQUEST_SECONDS = 5
TRANSFER_SECONDS = 10  # for requests that carry records
RETRY_SECONDS = 45
STRAGGLER_SECONDS = 0.5  # how long the other servers are awaited once one has answered
RETRIABLE_ERRORS = (errors.RetriableError, errors.UnknownBrokerIdError)
_API_VERSIONS_REQUEST = struct.pack(">ihhih", 10, 18, 0, 0, 0)  # which a broker answers before any login

Answer = TypeVar("Answer")


def _compression() -> str | None:
    if (name := (setting("COMPRESSION") or COMPRESSIONS[0]).lower()) not in COMPRESSIONS:
        raise InputError(f"CURVECAST_COMPRESSION is one of {', '.join(COMPRESSIONS)}, not {name!r}")
    return None if name == "none" else name


@dataclass(frozen=True)
class Cluster:
    """Some brokers, and the prefix of one installation's topics on them."""

    bootstrap: str
    prefix: str
    security: Security = field(default_factory=Security.from_environment)
    compression: str | None = field(default_factory=_compression)

    def __post_init__(self) -> None:
        if not all(re.fullmatch(r"[\w.\[\]:-]+:\d{1,5}", server) for server in self.servers):
            raise InputError(f"--bootstrap takes HOST:PORT, or several with commas, not {self.bootstrap!r}")
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", self.prefix):
            raise InputError(f"--prefix may hold letters, digits, dots, dashes and underscores, not {self.prefix!r}")

    @classmethod
    def of(cls, bootstrap: str | None = None, prefix: str | None = None) -> Self:
        """What is given, else what the environment says, else the defaults."""
        return cls(
            bootstrap or setting("BOOTSTRAP") or DEFAULT_BOOTSTRAP, prefix or setting("PREFIX") or DEFAULT_PREFIX
        )

    @property
    def servers(self) -> list[str]:
        return [server.strip() for server in self.bootstrap.split(",")]

    @property
    def workers_group(self) -> str:
        return f"{self.prefix}.workers"

    def topic(self, name: str) -> str:
        return f"{self.prefix}.{name}"

    def answering(self) -> Self:
        """The cluster by those of its servers that answer. The libraries pick one at random, and wait on it."""
        if len(self.servers) == 1:
            return self
        answers: queue.SimpleQueue[str | None] = queue.SimpleQueue()

        def probe(server: str) -> None:
            answers.put(server if self._answers(server) else None)

        for server in self.servers:
            threading.Thread(target=probe, args=[server], daemon=True).start()
        alive: list[str] = []
        with suppress(queue.Empty):
            for _ in self.servers:
                if answer := answers.get(timeout=STRAGGLER_SECONDS if alive else None):
                    alive.append(answer)
        return replace(self, bootstrap=",".join(alive) or self.bootstrap)

    def client_settings(self, *, asynchronous: bool = False) -> dict[str, Any]:
        """Keyword arguments for kafka-python, or for aiokafka if `asynchronous`."""
        own = {"bootstrap_servers": self.servers, "client_id": "curvecast"}
        return own | self.security.client_settings(asynchronous=asynchronous)

    def connect(self, client: Any, **settings: object) -> Any:
        """A kafka-python client of the class given."""
        timeouts = {"bootstrap_timeout_ms": CONNECT_SECONDS * 1000, "request_timeout_ms": REQUEST_SECONDS * 1000}
        with self.plain_errors():
            if self.security.tokens:
                self.security.tokens.token()
            return client(**self.answering().client_settings() | timeouts | settings)

    def with_retries(self, request: Callable[[], Answer], seconds: float = RETRY_SECONDS) -> Answer:
        """Repeat a kafka-python call through a change of leader."""
        deadline = time.monotonic() + seconds
        with self.plain_errors():
            while time.monotonic() < deadline:
                with suppress(*RETRIABLE_ERRORS):
                    return request()
                time.sleep(0.2)
            return request()

    @contextmanager
    def plain_errors(self) -> Iterator[None]:
        """Turn kafka-python's errors into one line that says what to check."""
        try:
            yield
        except (errors.KafkaTimeoutError, errors.KafkaConnectionError, errors.SaslAuthenticationFailedError) as error:
            raise ServiceError(self._diagnosis(error)) from None
        except errors.KafkaError as error:
            raise ServiceError(f"Kafka at {self.bootstrap} answered: {error}") from None
        except NoTokenError as error:
            raise ServiceError(str(error)) from None

    def _answers(self, server: str) -> bool:
        host, port = _address(server)
        with suppress(OSError, OverflowError, UnicodeError), socket.create_connection((host, port), 3) as plain:
            tls = self.security.tls
            with tls.wrap_socket(plain, server_hostname=host) if tls else plain as connection:
                connection.sendall(_API_VERSIONS_REQUEST)
                return bool(connection.recv(4096))
        return False

    def _diagnosis(self, error: Exception) -> str:
        """Why a connection failed, found by connecting again. kafka-python calls nearly every failure a time-out."""
        from aiokafka.errors import BrokerResponseError, KafkaError

        where = f"Kafka at {self.bootstrap}"
        try:
            # In a thread, as the caller's may have an event loop running.
            with ThreadPoolExecutor(1) as thread:
                thread.submit(asyncio.run, self.answering()._try_connection()).result()
        except ssl.SSLError as cause:
            advice = "check CURVECAST_TLS_CA, CURVECAST_TLS_CERT and the port"
            return f"TLS with {where} failed: {explain_tls_failure(cause, advice)}"
        except BrokerResponseError as cause:
            return f"{where} {self.security.refusal(type(cause).__name__)}"
        except (KafkaError, ConnectionResetError):
            return f"{where} hung up; check that the CURVECAST_TLS and CURVECAST_SASL settings suit this port"
        except (OSError, OverflowError) as cause:
            return (
                f"cannot reach {where}: {str(cause) or 'no answer'}; check --bootstrap, or start one with `make broker`"
            )
        return f"{where} did not answer ({error}); does it need a login, or advertise an address that is out of reach?"

    async def _try_connection(self) -> None:
        from aiokafka.conn import create_conn
        from aiokafka.errors import SaslAuthenticationFailed
        from aiokafka.protocol.metadata import MetadataRequest

        login = self.security.client_settings(asynchronous=True)
        connection = await create_conn(*_address(self.servers[0]), request_timeout_ms=3_000, **login)
        try:
            # aiokafka takes the refusal of a token for a welcome. The broker then answers with nothing.
            if self.security.tokens and not (await connection.send(MetadataRequest([]))).brokers:
                raise SaslAuthenticationFailed
        finally:
            connection.close()


class ReconnectingClient:
    """A kafka-python client that is opened when needed, and afresh after a failure."""

    def __init__(self, cluster: Cluster, client: Any, **settings: object) -> None:
        self.cluster, self._factory, self._settings = cluster, client, settings
        self._client: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        client, self._client = self._client, None
        if client:
            client.close()

    def ask(self, request: Callable[[Any], Answer], seconds: float = RETRY_SECONDS) -> Answer:
        def once() -> Answer:
            self._client = self._client or self.cluster.connect(self._factory, **self._settings)
            try:
                return request(self._client)
            except RETRIABLE_ERRORS:
                self.close()
                raise

        return self.cluster.with_retries(once, seconds)


def server_of(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _address(server: str) -> tuple[str, int]:
    host, _, port = server.rpartition(":")
    return host.strip("[]"), int(port)
