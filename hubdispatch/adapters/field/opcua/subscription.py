"""A session's subscription to the inputs: changes as they come, and unchanged values each poll."""

import asyncio
import time
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from math import inf
from typing import TypeVar

from asyncua import ua

from hubdispatch.adapters.field.devices.connection import Listener, RequestError
from hubdispatch.adapters.field.opcua.data_types import as_raw, type_problem
from hubdispatch.adapters.field.opcua.keys import NodeSignal
from hubdispatch.adapters.field.opcua.session import Session
from hubdispatch.adapters.field.opcua.statuses import quality_problem, status_of, type_of
from hubdispatch.adapters.field.signals import Raw
from hubdispatch.runtime.plant_setup import SignalName

_INTERVAL = 0.25  # seconds, at which the server is asked to sample and to publish
_KEEP_ALIVE_COUNT = 2  # intervals without a change, after which it says so
_LIFETIME_COUNT = 240  # intervals, for which it keeps a subscription that nobody asks for
_ITEMS_PER_REQUEST = 20  # small servers have low limits

_Item = TypeVar("_Item")


class Subscription:
    """Only a message from the server repeats a value: it says that nothing else has changed.

    A message that is late or missing ends the session, and so the values.
    """

    def __init__(
        self,
        session: Session,
        signals: Mapping[SignalName, NodeSignal],
        listener: Listener,
        poll: float,
        timeout: float,
    ) -> None:
        self._session, self._listener = session, listener
        self._points = dict(enumerate(signals.items(), 1))  # by their handles
        self._poll, self._timeout = poll, timeout
        self._item_ids: dict[int, int] = {}  # of those that the server has accepted
        self._notified: dict[int, ua.DataValue] = {}  # the last notification of each
        self._awaited: dict[int, float] = {}  # since when, for those without a first value
        self._values: dict[int, Raw] = {}  # the good ones
        self._repeated_at = -inf

    async def start(self) -> None:
        request = ua.CreateSubscriptionRequest()
        request.Parameters.RequestedPublishingInterval = 1000 * min(_INTERVAL, self._poll / 2)
        request.Parameters.RequestedMaxKeepAliveCount = _KEEP_ALIVE_COUNT
        request.Parameters.RequestedLifetimeCount = _LIFETIME_COUNT
        request.Parameters.PublishingEnabled = True
        granted = (await self._session.ask(request, ua.CreateSubscriptionResponse)).Parameters
        self._id, self._interval = granted.SubscriptionId, granted.RevisedPublishingInterval / 1000
        self._quiet = self._interval * granted.RevisedMaxKeepAliveCount  # the longest, in seconds
        await self._monitor()
        self._session.spawn(self._run())
        self._session.spawn(self._mend())

    async def _mend(self) -> None:
        """Some servers stay silent when a node is deleted or replaced. So inputs are read too, and
        one that differs twice from the same notification is monitored anew."""
        differing: dict[int, ua.DataValue] = {}
        while True:
            known = dict(self._notified)
            await asyncio.sleep(max(self._poll, 2 * self._quiet))
            quiet = [handle for handle in known if self._notified.get(handle) is known[handle]]
            before, differing = differing, {}
            for handles in _batches(quiet):
                nodes = (self._session.node_id(self._points[each][1].node) for each in handles)
                asked = [(node, ua.AttributeIds.Value) for node in nodes]
                found = zip(handles, await self._session.read(asked, self._poll), strict=True)
                differing |= {h: known[h] for h, value in found if _differ(value, known[h])}
            for handle, notification in differing.items():
                if before.get(handle) is notification:
                    await self._forget(handle)
            await self._monitor()

    async def _forget(self, handle: int) -> None:
        request = ua.DeleteMonitoredItemsRequest()
        request.Parameters.SubscriptionId = self._id
        request.Parameters.MonitoredItemIds = [self._item_ids.pop(handle)]
        await self._session.ask(request, ua.DeleteMonitoredItemsResponse)
        self._values.pop(handle, None)
        self._notified.pop(handle, None)

    async def _monitor(self) -> None:
        """Adds the inputs that the server has not accepted so far."""
        lacking = (handle for handle in self._points if handle not in self._item_ids)
        for items in _batches([item for handle in lacking if (item := self._item(handle))]):
            request = ua.CreateMonitoredItemsRequest()
            request.Parameters.SubscriptionId = self._id
            request.Parameters.TimestampsToReturn = ua.TimestampsToReturn.Source
            request.Parameters.ItemsToCreate = items
            handles = [item.RequestedParameters.ClientHandle for item in items]
            self._awaited |= dict.fromkeys(handles, time.monotonic())
            response = await self._session.ask(request, ua.CreateMonitoredItemsResponse)
            for handle, result in zip(handles, response.Results or (), strict=False):
                if result.StatusCode.is_good():
                    self._item_ids[handle] = result.MonitoredItemId
                else:
                    name, signal = self._points[handle]
                    self._awaited.pop(handle, None)
                    self._listener.refuse(name, quality_problem(signal.node, result.StatusCode))

    def _item(self, handle: int) -> ua.MonitoredItemCreateRequest | None:
        name, signal = self._points[handle]
        item = ua.MonitoredItemCreateRequest(MonitoringMode=ua.MonitoringMode.Reporting)
        try:
            item.ItemToMonitor.NodeId = self._session.node_id(signal.node)
        except LookupError as error:
            self._listener.refuse(name, str(error))
            return None
        item.ItemToMonitor.AttributeId = ua.AttributeIds.Value
        wish = item.RequestedParameters
        wish.ClientHandle, wish.SamplingInterval = handle, 1000 * self._interval
        wish.QueueSize, wish.DiscardOldest = 1, True
        return item

    async def _run(self) -> None:
        try:
            await self._receive()
        except RequestError as error:
            for handle in self._awaited:  # a server that never publishes gets no other alarm
                self._listener.refuse(self._points[handle][0], f"no value is published: {error}")

    async def _receive(self) -> None:
        """Returns when a change may have been missed."""
        received: list[ua.SubscriptionAcknowledgement] = []
        expected = inf
        while True:
            request, asked = ua.PublishRequest(), time.monotonic()
            request.Parameters.SubscriptionAcknowledgements = received
            result = (await self._session.ask(request, ua.PublishResponse, self._quiet)).Parameters
            message, now = result.NotificationMessage, time.monotonic()
            news, number = message.NotificationData or [], message.SequenceNumber
            is_late = now - asked > self._quiet + self._timeout  # this process was held up
            has_ended = any(isinstance(each, ua.StatusChangeNotification) for each in news)
            if is_late or has_ended or number > expected:
                return
            if news:  # a message without any has the number of the next one
                expected = number + 1
            received = [ua.SubscriptionAcknowledgement(self._id, number)] if news else []
            changes = {
                item.ClientHandle: item.Value
                for each in news
                if isinstance(each, ua.DataChangeNotification)
                for item in each.MonitoredItems or ()
            }
            for handle in self._points.keys() & changes.keys():
                self._change(handle, changes[handle], message.PublishTime)
            is_due = now + self._quiet - self._repeated_at >= self._poll  # or else by the next
            if is_due and not result.MoreNotifications:
                self._repeat(changes, now)

    def _change(self, handle: int, value: ua.DataValue, published: datetime) -> None:
        (name, signal), status = self._points[handle], status_of(value)
        is_first = self._awaited.pop(handle, None) is not None or handle not in self._values
        self._values.pop(handle, None)
        self._notified[handle] = value
        variant = value.Value or ua.Variant()
        if not status.is_good():
            self._listener.refuse(name, quality_problem(signal.node, status))
        elif variant.Value is None:
            self._listener.refuse(name, f"the node {signal.node} has no value; give it one")
        elif problem := type_problem(name, signal, type_of(variant)):
            self._listener.refuse(name, problem)
        else:
            self._values[handle] = raw = as_raw(signal, variant.Value)
            self._listener.take(name, raw, 0.0 if is_first else self._age(value, published))

    def _age(self, value: ua.DataValue, published: datetime) -> float:
        """Both times are the server's, so its clock may be off. Behind a gateway the source has a
        clock of its own, but a change is hardly older than the last repeat of the value before."""
        if value.SourceTimestamp is None:
            return 0.0
        age = (published - value.SourceTimestamp).total_seconds()
        return min(max(age, 0.0), self._poll + self._quiet)

    def _repeat(self, changed: Mapping[int, object], now: float) -> None:
        self._repeated_at = now
        for handle, raw in self._values.items():
            if handle not in changed:
                self._listener.take(self._points[handle][0], raw)
        for handle, since in self._awaited.items():
            if now - since > self._quiet + self._timeout:
                name, signal = self._points[handle]
                self._listener.refuse(name, f"the server sends no value of {signal.node}; check it")


def _batches(items: Sequence[_Item]) -> Iterator[Sequence[_Item]]:
    return (items[i : i + _ITEMS_PER_REQUEST] for i in range(0, len(items), _ITEMS_PER_REQUEST))


def _differ(one: ua.DataValue, other: ua.DataValue) -> bool:
    """By their text, in which one NaN equals another."""
    return status_of(one).name != status_of(other).name or repr(one.Value) != repr(other.Value)
