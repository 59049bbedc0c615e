"""The link's own messages. Their layouts and APIDs never change, so that any build can say what it is."""

import enum

from adcs.core.message import Message, field
from adcs.maths.primitives import Array, Scalar

VERSION = 1
NAME_CHARACTERS = 40
FIRST_MESSAGE_APID = 16


class Action(enum.IntEnum):
    LOAD = 0
    STEP = 1
    FLY = 2


class Report(enum.IntEnum):
    COMMANDS = 0
    CHANGES = 1
    EVERYTHING = 2


class Status(enum.IntEnum):
    DONE = 0
    INCOMPLETE = 1
    NOT_GREETED = 2
    OUT_OF_STEP = 3


class Boot(Message):
    """From the target, once after each reset."""

    version: Scalar = field("1")


class Hello(Message):
    """To the target: zero the actuators, start afresh, and wait for orders."""

    version: Scalar = field("1")


class Identity(Message):
    """The answer to a hello."""

    version: Scalar = field("1")
    layout: Scalar = field("hash")
    """Of every message's fields, and of the schedule."""
    code: Scalar = field("hash")
    """Of the Python that the C came from."""
    name: Array = field("ASCII", NAME_CHARACTERS)
    """The scenario's, padded with zeros."""


class Order(Message):
    """To the target, after the messages that it is to take in."""

    action: Scalar = field("index")
    """0 only takes them in; 1 runs a cycle; 2 flies from now on, by the board's clock and devices."""
    report: Scalar = field("index")
    """0 asks for the commands; 1 for whatever the cycle changed; 2 for every message."""
    cycle: Scalar = field("count")
    """The number of the cycle to run. If that was the last one, it is only reported again."""
    time_ns: Scalar = field("ns")
    tally: Scalar = field("hash")
    """Of the messages since the last order."""
    number: Scalar = field("count")


class Answer(Message):
    """From the target, after the messages that an order asked for."""

    number: Scalar = field("count")
    """The order's."""
    status: Scalar = field("index")
    """0 done; 1 the tally is wrong, so nothing was done; 2 no hello since the reset; 3 not the next cycle."""
    tally: Scalar = field("hash")
    bad_frames: Scalar = field("count")
    """Since the hello."""
    work_ns: Scalar = field("ns")
    """How long the last cycle took, by the target's clock."""


CONTROL: tuple[type[Message], ...] = (Boot, Hello, Identity, Order, Answer)
"""In the order of their APIDs, from 1."""
