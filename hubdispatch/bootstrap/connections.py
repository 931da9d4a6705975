"""Builds the daemon's connections to the broker, to its devices and to etcd."""

import os
import socket
from dataclasses import dataclass

from hubdispatch.adapters.election.address import EtcdCluster
from hubdispatch.adapters.field.links import FieldLinks
from hubdispatch.adapters.field.mqtt.address import BrokerAddress
from hubdispatch.adapters.field.mqtt.bids import MqttBids
from hubdispatch.adapters.field.mqtt.publisher import MqttPublisher
from hubdispatch.adapters.field.mqtt.subscriber import ClaimTopic, Subscriber
from hubdispatch.models.plant import Plant
from hubdispatch.runtime.authority import Authority
from hubdispatch.runtime.event_queue import EventQueue
from hubdispatch.runtime.messages import topic_root
from hubdispatch.runtime.ports import Clock


@dataclass(frozen=True)
class Connections:
    """None is open yet."""

    events: EventQueue
    subscriber: Subscriber
    publisher: MqttPublisher
    links: FieldLinks
    authority: Authority
    bids: MqttBids


def build_connections(
    plant: Plant,
    broker: BrokerAddress,
    clock: Clock,
    etcd: EtcdCluster | None = None,
    *,
    shadow: bool = False,
    simulated: bool = False,
) -> Connections:
    events, name, lease = EventQueue(), f"{socket.gethostname()}:{os.getpid()}", None
    if etcd and not shadow:  # a shadow must never keep a live daemon from the lease
        from hubdispatch.adapters.election.lease import EtcdLease

        lease = EtcdLease(etcd, plant.name, name)
    subscriber = Subscriber(broker, topic_root(plant), events.wake)
    authority = Authority(ClaimTopic(subscriber), name, lease, shadow=shadow, simulated=simulated)
    publisher = MqttPublisher(broker, subscriber, authority, events.wake, shadow=shadow)
    links = FieldLinks(
        subscriber, publisher, events, authority.may_send, clock.now, mapped=not simulated
    )
    bids = MqttBids(broker, subscriber.root, authority, events.wake, shadow=shadow)
    return Connections(events, subscriber, publisher, links, authority, bids)
