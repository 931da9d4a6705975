"""What a device's outputs should hold, what they are known to hold, and the receipts for it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from hubdispatch.adapters.field.devices.connection import Packed
from hubdispatch.adapters.field.devices.keys import PolledSignal
from hubdispatch.adapters.field.signals import DeviceSetup, Raw
from hubdispatch.runtime.messages import Setpoint
from hubdispatch.runtime.plant_setup import SignalName
from hubdispatch.runtime.ports import Receipt

# A component gets the first of these that any of its outputs has.
_RECEIPTS: tuple[Receipt, ...] = ("unconfirmed", "failed", "pending", "confirmed")


@dataclass(eq=False, slots=True)
class Output:
    name: SignalName
    signal: PolledSignal
    wanted: Packed | None = None
    in_force: bool = False  # `wanted` is a setpoint's value, and not `on_expiry`
    sending: Packed | None = None  # in the write under way, while its outcome still matters
    held: Packed | None = None  # acknowledged, with no fault since
    held_until: int | None = None  # when `held` expires, once a newer command has another value
    verified: bool = False  # `held` was read back, or need not be
    needs_expiry: bool = False  # it may hold a setpoint
    expired: bool = False  # `on_expiry` is confirmed, and nothing was written since
    receipt: Receipt = "pending"  # once confirmed, it stays so until the next command
    unfit: str | None = None  # why its value cannot be written
    differs: str | None = None  # what was read back instead
    steady: bool = False  # it has kept its value from one poll to the next

    def begin_write(self) -> Packed | None:
        """The newest value, unless it is there already."""
        if self.wanted is None or self.wanted == self.held:
            return None
        self.sending, self.held, self.verified = self.wanted, None, False
        self.needs_expiry, self.expired = True, False
        return self.sending

    def acknowledge(self) -> None:
        self.held, self.sending = self.sending, None
        if self.held is not None and not self.signal.read_back:
            self._verify()

    def fail_write(self, *, may_take_effect: bool) -> None:
        if self.sending == self.wanted:
            self.miss(may_take_effect=may_take_effect)
        self.sending = None

    def compare(self, found: Packed) -> bool:
        """Takes what was read back. True if a value that used to stay is gone, as by a reboot."""
        if self.held is None:
            return False
        if found == self.held:
            self.steady |= self.verified
            self._verify()
            return False
        if not self.verified:
            self.differs = f"wrote {self.held} but read back {found}; is the device on remote?"
            if self.in_force and self.held == self.wanted:
                self.receipt = "confirmed" if self.receipt == "confirmed" else "failed"
        lost, self.steady, self.held = self.steady and self.verified, False, None
        return lost

    def await_receipt(self) -> None:
        if not self.in_force:
            self.receipt = "failed"
        else:
            self.receipt = "confirmed" if self.wanted is None else "pending"

    def miss(self, *, may_take_effect: bool) -> None:
        if self.in_force and self.receipt in ("pending", "failed"):
            self.receipt = "unconfirmed" if may_take_effect else "failed"

    @property
    def is_settled(self) -> bool:
        return self.verified and self.held is not None and self.held == self.wanted

    @property
    def awaits_read_back(self) -> bool:
        return not self.verified and self.held is not None and self.held == self.wanted

    def _verify(self) -> None:
        self.verified, self.differs = True, None
        if self.is_settled and not self.in_force:
            self.wanted = self.held = None
            self.needs_expiry, self.expired = False, True


class Outputs:
    def __init__(
        self, setup: DeviceSetup[Any, Any], pack: Callable[[SignalName, Any, Raw], Packed]
    ) -> None:
        self._encode, self._pack = setup.encode, pack
        self._outputs = [Output(name, signal) for name, signal in setup.outputs.items()]
        self._raw: dict[Output, Raw | ValueError | None] = {}  # of the setpoints in force
        self.setpoints: Mapping[str, Setpoint] | None = None  # the last command, even if expired
        self.valid_until: int | None = None  # None while none is in force
        self._asked_since_command = False

    def __iter__(self) -> Iterator[Output]:
        return iter(self._outputs)

    def command(self, setpoints: Mapping[str, Setpoint]) -> None:
        for output in self:
            if output.wanted in (output.held, output.sending):
                output.held_until = self.valid_until
        self.setpoints, self._asked_since_command = setpoints, False
        self.valid_until = min((each.valid_until for each in setpoints.values()), default=None)
        self._aim_at(setpoints)
        for output in self:
            output.await_receipt()

    def repack(self) -> None:
        """The device has told more about its outputs, so other values may fit them now."""
        was_in_force = [output.in_force for output in self]
        self._fit()
        for output, was in zip(self, was_in_force, strict=True):
            if output.in_force != was:
                output.await_receipt()

    def expire(self) -> None:
        for output in self:
            output.miss(may_take_effect=output.wanted in (output.sending, output.held))
        self.valid_until = None
        self._aim_at({})

    def withdraw(self) -> None:
        for output in self:
            output.needs_expiry = not output.expired  # another daemon may have written it
        self.setpoints = self.valid_until = None
        self._aim_at({})

    def abandon(self) -> None:
        for output in self:
            output.needs_expiry = output.expired = False
        self.setpoints = self.valid_until = None
        self._aim_at({})

    def forget_written(self) -> None:
        for output in self:
            output.held = None

    def forget_expired(self, now: float) -> None:
        """No heartbeat then vouches for a value that has expired before it could be replaced."""
        for output in self:
            until = output.held_until
            if output.held != output.wanted and until is not None and now >= until:
                output.held = None

    def begin_request(self) -> None:
        self._asked_since_command = True

    def note_answer(self) -> None:
        if not self._asked_since_command:
            return
        for output in self:
            if output.receipt != "confirmed" and output.in_force and output.is_settled:
                output.receipt = "confirmed"

    def miss_all(self) -> None:
        for output in self:
            output.miss(may_take_effect=False)

    def receipts(self) -> dict[str, Receipt]:
        found: dict[str, Receipt] = {}
        for output in self:
            if (owner := output.name.owner) in (self.setpoints or ()):
                other = found.setdefault(owner, output.receipt)
                if other != output.receipt:
                    found[owner] = min(other, output.receipt, key=_RECEIPTS.index)
        return found

    @property
    def awaits_answer(self) -> bool:
        """Whether a value is there already, and lacks only a sign that the device still is."""
        return any(o.receipt != "confirmed" and o.in_force and o.is_settled for o in self)

    @property
    def is_withdrawn(self) -> bool:
        return not any(o.needs_expiry and o.signal.on_expiry is not None for o in self)

    @property
    def allows_heartbeat(self) -> bool:
        """On a slow device, an output may hold the command before the newest."""
        return self.valid_until is not None and all(
            not o.unfit and (o.wanted is None or (o.held is not None and o.verified)) for o in self
        )

    def _aim_at(self, setpoints: Mapping[str, Setpoint]) -> None:
        owned = (output for output in self if output.name.owner in setpoints)
        self._raw = {o: self._encoded(o, setpoints[o.name.owner]) for o in owned}
        self._fit()

    def _fit(self) -> None:
        for output in self:
            output.unfit = None
        values = {output: self._packed(output, raw) for output, raw in self._raw.items()}
        # Half a command, like a start without its power, is none.
        unfit = {output.name.owner for output in self if output.unfit}
        for output in self:
            in_force = output in values and output.name.owner not in unfit
            if in_force:
                output.wanted = values[output]
            elif output.needs_expiry:
                output.wanted = self._packed(output, self._encoded(output, None))
            else:
                output.wanted = None
            if in_force != output.in_force or output.wanted is None:
                output.sending = output.held = output.differs = None
            output.in_force = in_force

    def _encoded(self, output: Output, setpoint: Setpoint | None) -> Raw | ValueError | None:
        try:
            return self._encode(output.name, output.signal, setpoint)
        except ValueError as error:
            return error

    def _packed(self, output: Output, raw: Raw | ValueError | None) -> Packed | None:
        if not isinstance(raw, ValueError):
            try:
                return None if raw is None else self._pack(output.name, output.signal, raw)
            except ValueError as error:
                raw = error
        output.unfit = output.unfit or str(raw)
        return None
