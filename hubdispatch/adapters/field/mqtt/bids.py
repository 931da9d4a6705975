"""The commander's connection for bids. One that the broker refuses disturbs no other message."""

import time
from collections.abc import Callable, Mapping

from hubdispatch.adapters.field.mqtt.address import BrokerAddress
from hubdispatch.adapters.field.mqtt.inbox import Message
from hubdispatch.adapters.field.mqtt.publisher import CommanderConnection
from hubdispatch.runtime.authority import Authority

_PREFIX = "bid/"
_MOST_GRIDS = 100


class MqttBids:
    """The daemon's `BidChannel`. It connects when first asked, so only for a plant that bids."""

    def __init__(
        self,
        broker: BrokerAddress,
        root: str,
        authority: Authority,
        wake: Callable[[], None],
        *,
        shadow: bool,
    ) -> None:
        self._connection = _BidConnection(broker, root, [_PREFIX + "+"], authority, wake, shadow)
        self._is_open = False

    def heard(self) -> Mapping[str, str]:
        if not self._is_open:
            self._is_open = True
            self._connection.open()
        return self._connection.bids

    def publish(self, grid: str, payload: str, seconds: float) -> bool:
        connection, end = self._connection, time.monotonic() + seconds
        while not connection.ready and time.monotonic() < end:  # the broker may hold a later one
            time.sleep(0.01)
        if not (connection.ready and connection.publish(_PREFIX + grid, payload, retain=True)):
            return False
        while connection.bids.get(grid) != payload and time.monotonic() < end:
            time.sleep(0.01)
        return True

    def close(self) -> None:
        self._connection.close()


class _BidConnection(CommanderConnection):
    purpose, stall = "bids", 15.0
    bids: Mapping[str, str] = {}  # replaced whole, so that any thread may read it

    def _on_up(self) -> None:
        self.bids = {}

    def _take(self, message: Message) -> None:
        grid = message.topic.removeprefix(_PREFIX)
        if grid in self.bids or len(self.bids) < _MOST_GRIDS:
            self.bids = {**self.bids, grid: message.payload.decode(errors="replace")}
            self._notify()
