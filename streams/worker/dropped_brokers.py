"""A guard that keeps aiokafka's clients from waiting on brokers that the cluster has dropped.

A client asks a broker chosen at random for metadata and for its coordinator, and opens one connection at a time. Each
choice of a frozen broker would stall it for a whole request timeout. The worker replaces its own clients when a broker
is dropped, but cannot replace Faust's, on which every takeover depends.
"""

import asyncio
from collections.abc import Container
from functools import partial
from typing import Any

from aiokafka import client
from aiokafka.conn import AIOKafkaConnection, CloseReason, create_conn
from aiokafka.errors import KafkaConnectionError

from curvecast.streams.cluster import server_of

# Faust's client has a thread and an event loop of its own, so each connection checks for itself.
CHECK_SECONDS = 0.5


def avoid_brokers(dropped: Container[str]) -> None:
    """Make every aiokafka connection in this process fail while its broker's HOST:PORT is in `dropped`."""
    client.create_conn = partial(_connect, dropped)


async def _connect(dropped: Container[str], host: str, port: int, **settings: Any) -> AIOKafkaConnection:
    connecting = asyncio.create_task(create_conn(host, port, **settings))
    try:
        while not connecting.done():
            if server_of(host, port) in dropped:
                raise KafkaConnectionError("the cluster has dropped this broker")
            await asyncio.wait([connecting], timeout=CHECK_SECONDS)
    finally:
        connecting.cancel()
    connection = connecting.result()
    _close_once_dropped(dropped, connection)
    return connection


def _close_once_dropped(dropped: Container[str], connection: AIOKafkaConnection) -> None:
    if server_of(connection.host, connection.port) in dropped:
        connection.close(CloseReason.CONNECTION_BROKEN)
    elif connection.connected():
        asyncio.get_running_loop().call_later(CHECK_SECONDS, _close_once_dropped, dropped, connection)
