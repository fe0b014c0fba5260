"""aiokafka's clients give up on a dropped broker long before their own timeout, and go back to it when it returns."""

import asyncio
import socket

import aiokafka.client
import pytest
from aiokafka.errors import KafkaConnectionError
from local_kafka import free_port

from curvecast.streams.worker import cluster_monitor
from curvecast.streams.worker.dropped_brokers import avoid_brokers

AN_HOUR_MS = 3_600_000


@pytest.fixture
def dropped(monkeypatch):
    monkeypatch.setattr(aiokafka.client, "create_conn", aiokafka.client.create_conn)
    avoid_brokers(servers := set())
    return servers


def run(steps):
    asyncio.run(asyncio.wait_for(steps(), 60))


async def until(condition):
    while not condition():
        await asyncio.sleep(0.02)


def test_a_client_stops_connecting_to_a_frozen_broker_once_it_is_dropped(dropped):
    async def steps():
        with socket.create_server(("127.0.0.1", 0)) as silent:
            server = f"127.0.0.1:{silent.getsockname()[1]}"
            client = aiokafka.client.AIOKafkaClient(bootstrap_servers=server, request_timeout_ms=AN_HOUR_MS)
            asyncio.get_running_loop().call_later(0.1, dropped.add, server)
            with pytest.raises(KafkaConnectionError):
                await client.bootstrap()

    run(steps)


def test_an_open_connection_is_closed_while_its_broker_is_dropped_and_opened_again_after(bootstrap, dropped):
    async def steps():
        client = aiokafka.client.AIOKafkaClient(bootstrap_servers=bootstrap, request_timeout_ms=AN_HOUR_MS)
        await client.bootstrap()
        broker = min(client.cluster.brokers())
        connection = await client._get_conn(broker.nodeId)
        dropped.add(f"{broker.host}:{broker.port}")
        await until(lambda: not connection.connected())
        assert not await client.ready(broker.nodeId)
        dropped.clear()
        assert await client.ready(broker.nodeId)
        await client.close()

    run(steps)


@pytest.mark.parametrize("returns", [True, False])
def test_a_broker_counts_as_dropped_until_it_returns_or_for_a_while(cluster, monkeypatch, returns):
    live = {cluster.bootstrap, second := f"127.0.0.1:{free_port()}"}
    monkeypatch.setattr(cluster_monitor, "live_brokers", lambda admin: set(live))
    monkeypatch.setattr(cluster_monitor, "DROPPED_SECONDS", 3600 if returns else 0.1)

    async def steps():
        await monitor._poll_brokers()
        live.remove(second)
        await monitor._poll_brokers()
        assert monitor.dropped_brokers == {second}
        if returns:
            live.add(second)
            await monitor._poll_brokers()
        await until(lambda: not monitor.dropped_brokers)

    monitor = cluster_monitor.ClusterMonitor(cluster, 3)
    run(steps)
    monitor.close()
