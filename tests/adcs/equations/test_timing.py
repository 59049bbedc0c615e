"""The executive's clock arithmetic, and the dwells and counts of the modes."""

import types

import numpy as np
import pytest

from adcs import hal
from adcs.core.bus import Bus
from adcs.core.message import Parameters
from adcs.directives import take_directive
from adcs.executive import Executive, TaskTiming, Tick
from adcs.flight import Flight
from adcs.ground import Directive
from adcs.health.craft import Condition, Means
from adcs.modes import REASONS, REFUSALS, Mode, ModeParams, ModeState, Orders, choose_mode
from tests.adcs.equations.general import ATTITUDE, WHEEL_AXES, assert_close, call, craft, threshold

ABLE = Means(**dict.fromkeys(vars(Means()), True))


def test_each_cycle_has_its_time_and_a_stall_skips_the_deadlines_that_passed():
    bus, delays_ms, deadlines_ms, seen = (
        Bus([Tick, *hal.MESSAGES], craft().names(), {}, (Tick, hal.Sample, hal.Command)),
        [0, 30, 250, 0],
        [],
        [],
    )

    def wait_until(deadline_ns):
        deadlines_ms.append(deadline_ns / 1e6)
        return deadline_ns + delays_ms.pop(0) * 1_000_000

    program = types.SimpleNamespace(
        run=lambda cycle: seen.append((cycle, bus.read(Tick).time_s, bus.read(Tick).dt_s))
    )
    devices = types.SimpleNamespace(read=lambda _: None, write=lambda _: None)
    executive = Executive(
        program, bus, devices, types.SimpleNamespace(wait_until=wait_until), 10.0, timed_every=7
    )
    for _ in range(4):
        executive.step()
    assert (deadlines_ms, executive.missed, executive.untimed) == ([0, 100, 200, 500], 2, 3)
    assert_close(seen, [(0, 0, 0), (1, 0.13, 0.13), (2, 0.45, 0.32), (3, 0.5, 0.05)])


def test_a_tasks_timing_adds_up():
    timing = TaskTiming()
    for elapsed_ns in (30, 50, 20):
        timing.add(elapsed_ns)
    assert timing == TaskTiming(runs=3, total_ns=100, longest_ns=50)


def test_the_first_directive_is_new_and_each_command_has_the_next_serial_number():
    flight = Flight(craft(), "numpy")
    flight.command(Directive(mode=Mode.SUN))
    assert flight.bus.read(Directive).serial == 2
    assert len(flight.variables) == flight.bus.slots(Parameters)[0].span.start


def test_a_transition_waits_for_its_share_of_the_dwell_and_gives_its_reason():
    given = ABLE, ModeParams(dwell_s=4.5), Orders(mode=Mode.NADIR, goal=Mode.NADIR), Condition(tumbling=True)
    states = [ModeState(mode=Mode.NADIR)]
    for _ in range(5):
        states.append(call(choose_mode, *given, states[-1]))
    assert [state.mode for state in states] == [Mode.NADIR] * 5 + [Mode.DETUMBLE]
    assert REASONS[int(states[-1].reason)] == "tumbling"
    assert REASONS[int(call(choose_mode, *given, ModeState(mode=42.0)).reason)] == "the mode was corrupt"


def refusal(mode, **target):
    directive = Directive(serial=1.0, mode=mode, goal=mode, **target)
    return REFUSALS[int(call(take_directive, ABLE, directive)[1].refusal)]


def test_a_targets_quaternion_and_axes_may_be_one_percent_off_unit_length():
    def coning(size):
        return refusal(Mode.CONING, q_body_to_eci=size * ATTITUDE.as_quat())

    def align(size):
        return refusal(Mode.ALIGN, axes_body=size * WHEEL_AXES[:2], toward=np.array([1.0, 2.0]))

    for answer in (coning, align):
        edges = [threshold(lambda size, answer=answer: answer(size) == "accepted", 1, far) for far in (0, 2)]
        assert edges == pytest.approx([0.99, 1.01], abs=1e-5)
    assert (coning(2).startswith("needs a finite target"), refusal(42.0).startswith("is not a mode")) == (
        True,
        True,
    )
