"""Requests to a group's coordinator that kafka-python's clients lack, or make in a way that does not suit."""

from functools import partial
from typing import Any

from kafka import TopicPartition, errors
from kafka.net.compat import KafkaNetClient
from kafka.protocol.admin import DescribeGroupsRequest
from kafka.protocol.consumer import JoinGroupRequest, OffsetCommitRequest
from kafka.protocol.metadata import FindCoordinatorRequest

from curvecast.schemas.errors import InputError
from curvecast.streams.cluster import REQUEST_SECONDS, Cluster, ReconnectingClient

OFFSET_RETENTION_MS = 400 * 86_400_000


def protocol_client(cluster: Cluster) -> ReconnectingClient:
    """A client that sends single requests of Kafka's protocol."""

    def bootstrapped(**settings: Any) -> KafkaNetClient:
        client = KafkaNetClient(**settings)
        try:
            client.check_version(timeout_ms=settings["bootstrap_timeout_ms"])
        except BaseException:
            client.close()
            raise
        return client

    return ReconnectingClient(cluster, bootstrapped)


def coordinator_of(group: str, client: KafkaNetClient) -> int:
    search = FindCoordinatorRequest(key=group, key_type=0, max_version=3)
    found = client.send_and_receive(client.least_loaded_node(bootstrap_fallback=True), search, REQUEST_SECONDS * 1000)
    if found.error_code:
        raise errors.for_code(found.error_code)(group)
    return int(found.node_id)


def commit_offsets(group: str, topic: str, offsets: dict[TopicPartition, int], client: KafkaNetClient) -> None:
    """Commit a group's offsets, by the last version of the request that may say how long they are to be kept."""
    partitions = [
        OffsetCommitRequest.OffsetCommitRequestTopic.OffsetCommitRequestPartition(
            partition_index=partition.partition, committed_offset=offset, committed_metadata=""
        )
        for partition, offset in offsets.items()
    ]
    request = OffsetCommitRequest(
        group_id=group,
        generation_id_or_member_epoch=-1,
        member_id="",
        retention_time_ms=OFFSET_RETENTION_MS,
        topics=[OffsetCommitRequest.OffsetCommitRequestTopic(name=topic, partitions=partitions)],
        max_version=4,
    )
    for outcome in _ask(client, group, request).topics[0].partitions:
        if outcome.error_code:
            raise errors.for_code(outcome.error_code)(group)


def count_members(group: str, client: KafkaNetClient) -> int:
    """The size of a group. The admin client would try to decode Faust's member metadata, and warn each time."""
    (found,) = _ask(client, group, DescribeGroupsRequest(groups=[group], include_authorized_operations=False)).groups
    refusal = errors.for_code(found.error_code)
    if refusal not in (errors.NoError, errors.GroupIdNotFoundError):
        raise refusal(group)
    return len(found.members)


def check_session_timeout(cluster: Cluster, seconds: float) -> None:
    """Raise unless the broker allows a session timeout.

    It asks to join as a member that the group does not know. That changes nothing, and the timeout is checked first.
    """
    request = JoinGroupRequest(
        group_id=cluster.workers_group,
        session_timeout_ms=int(seconds * 1000),
        rebalance_timeout_ms=int(seconds * 1000),
        member_id="nobody",
        protocol_type="consumer",
        protocols=[JoinGroupRequest.JoinGroupRequestProtocol(name="roundrobin", metadata=b"")],
    )
    with protocol_client(cluster) as client:
        if client.ask(partial(_join, cluster.workers_group, request)) is errors.InvalidSessionTimeoutError:
            raise InputError(
                f"Kafka at {cluster.bootstrap} does not allow --session-timeout {seconds:g}; it must lie between the "
                "broker's group.min.session.timeout.ms (6 s by default) and group.max.session.timeout.ms"
            )


def _join(group: str, request: JoinGroupRequest, client: KafkaNetClient) -> Any:
    refusal = errors.for_code(_ask(client, group, request).error_code)
    if issubclass(refusal, errors.RetriableError):
        raise refusal(group)
    return refusal


def _ask(client: KafkaNetClient, group: str, request: object) -> Any:
    return client.send_and_receive(coordinator_of(group, client), request, REQUEST_SECONDS * 1000)
