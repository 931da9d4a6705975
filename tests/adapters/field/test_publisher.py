"""The plan's own connection, which may come up later than that of the setpoints."""

from types import SimpleNamespace

from hubdispatch.adapters.field.mqtt.address import BrokerAddress
from hubdispatch.adapters.field.mqtt.client import Connection
from hubdispatch.adapters.field.mqtt.publisher import MqttPublisher
from tests.waiting import wait_for


def test_a_plan_waits_for_its_connection_without_an_alarm(broker, connect):
    peer, address = connect(broker), BrokerAddress.parse(broker.url)
    authority = SimpleNamespace(is_heard=True, has_given_way=False)
    authority.may_speak = authority.may_send = lambda: True
    subscriber = Connection(address, peer.ROOT, [])
    publisher = MqttPublisher(address, subscriber, authority, lambda: None, shadow=False)
    try:
        Connection.open(publisher)
        wait_for(lambda: publisher.is_up)
        publisher.publish_plan('{"cost": 1}', 0.0)
        assert publisher.alarms() == []
        publisher._plans.open()
        assert wait_for(lambda: publisher.alarms() or peer.heard("plan")) == [{"cost": 1}]
    finally:
        publisher.close()
