"""The structs, and the library's interface."""

import enum
from collections.abc import Iterable, Iterator

from adcs.core.bus import snake
from adcs.ground import Toward
from adcs.health.status import MONITORS
from adcs.modes import REASONS, REFUSALS, Mode
from firmware_interfaces.dictionary import Dictionary, Entry, c_type, describe, remarks
from firmware_interfaces.generate.c_text import comment, header, plain

CONVENTIONS = (
    "Units are SI, and a name ends in its frame and unit. `eci` is GCRS, `body` the craft's axes, and "
    "`sensor` a device's own. A quaternion is Hamilton's, [x, y, z, w], and q_a_to_b takes vectors from "
    "frame a to frame b. Every field is a double; a flag is 0 or 1."
)
GROUPS = {
    "samples": "The latest sample of each sensor. One that has nothing new keeps its last, with its time.",
    "commands": "What each actuator is to do until the next cycle. Always finite, and within its limits.",
    "telemetry": "All that the tasks work out and remember. Start with attitude_estimate and mode_state.",
    "parameters": "Gains, limits and mountings. They may be changed between two cycles.",
}
_FUNCTIONS = """
/* The flight software's whole state. It holds no pointer, so a copy of it is a checkpoint. */
typedef struct {
    adcs_tick_t tick;
    adcs_directive_t directive; /* set by adcs_command */
    adcs_leg_t leg;             /* for ADCS_MODE_TIMELINE: replace it as its until_s passes */
    adcs_arming_t arming;
    adcs_samples_t samples;
    adcs_commands_t commands;
    adcs_telemetry_t telemetry;
    adcs_parameters_t parameters;
    int64_t time_ns; /* of the last cycle */
    uint64_t cycle;  /* how many have run */
} adcs_state_t;

/* Gives the state the scenario's parameters, orbit and first mode. */
void adcs_init(adcs_state_t *state);

/* Runs one cycle. Call it at ADCS_RATE_HZ, with the true time from the scenario's epoch. The samples' times
 * count from the same epoch. */
void adcs_step(adcs_state_t *state, int64_t time_ns, const adcs_samples_t *samples,
               adcs_commands_t *commands);

/* Asks for a mode, with its target. The next cycle answers in telemetry.receipt. Set `goal` to the mode too,
 * unless the craft is to move on by itself; `serial` is filled in here. */
void adcs_command(adcs_state_t *state, const adcs_directive_t *directive);

/* The same, for a mode that needs no target. */
void adcs_command_mode(adcs_state_t *state, adcs_mode_t mode);
"""


def interface(dictionary: Dictionary) -> str:
    lines = [
        f'#define ADCS_SCENARIO "{dictionary.name}"',
        f"#define ADCS_RATE_HZ {float(dictionary.flight.rate_hz)!r}",
        f"#define ADCS_LAYOUT_HASH 0x{dictionary.layout:012x}ULL /* of the messages and the schedule */",
        f"#define ADCS_CODE_HASH 0x{dictionary.code:012x}ULL   /* of the Python that this came from */",
        "",
        *enumeration(Mode),
        *enumeration(Toward, "What ADCS_MODE_ALIGN can point an axis at."),
        *structs(entry for entry in dictionary.entries if entry.group in ("samples", "commands")),
        *_group(dictionary, "samples"),
        *_group(dictionary, "commands"),
        *structs(entry for entry in dictionary.entries if not entry.group),
        *_FUNCTIONS.lstrip().split("\n"),
    ]
    purpose = (
        f"Attitude determination and control. No heap, no recursion, and nothing global.\n\n{CONVENTIONS}"
    )
    return header(dictionary, "adcs.h", purpose, ["<stdint.h>", '"adcs_messages.h"'], lines)


def messages(dictionary: Dictionary) -> str:
    legends = {
        "mode_state.reason": REASONS,
        "receipt.refusal": [REFUSALS[0], *(f"the mode {refusal}" for refusal in REFUSALS[1:])],
        "the reason in a device's status": [monitor.reason for monitor in MONITORS],
    }
    lines = []
    for field, meanings in legends.items():
        lines += [
            f"/* The values of {field}:",
            *(f" * {i:3}  {plain(m)}" for i, m in enumerate(meanings)),
            " */",
            "",
        ]
    for group in ("telemetry", "parameters"):
        lines += structs(entry for entry in dictionary.entries if entry.group == group)
        lines += _group(dictionary, group)
    purpose = "The flight software's telemetry and parameters. adcs.h has the conventions."
    return header(dictionary, "adcs_messages.h", purpose, [], lines)


def structs(entries: Iterable[Entry]) -> Iterator[str]:
    """One for each kind of message."""
    for kind, entry in {entry.slot.kind: entry for entry in entries}.items():
        declared = [f"double {c.field}{''.join(f'[{n}]' for n in c.shape)};" for c in entry.fields]
        yield from comment(describe(kind))
        yield "typedef struct {"
        for text, column in zip(declared, entry.fields, strict=True):
            lead = f"    {text:<{max(map(len, declared))}} "
            note = comment(f"[{column.unit}] {remarks(kind).get(column.field, '')}", " " * len(lead))
            yield from (lead + note[0].lstrip(), *note[1:])
        yield from (f"}} {c_type(kind)};", "")


def enumeration(kind: type[enum.IntEnum], note: str = "") -> Iterator[str]:
    yield from comment(note)
    yield "typedef enum {"
    yield ",\n".join(f"    {constant(member)} = {member.value}" for member in kind)
    yield from (f"}} adcs_{snake(kind)}_t;", "")


def constant(member: enum.IntEnum) -> str:
    return f"ADCS_{snake(type(member)).upper()}_{member.name}"


def _group(dictionary: Dictionary, group: str) -> Iterator[str]:
    members = [f"    {c_type(e.slot.kind)} {e.slot.name};" for e in dictionary.entries if e.group == group]
    yield from comment(GROUPS[group])
    yield from ("typedef struct {", *(members or ["    double none; /* C has no empty struct */"]))
    yield from (f"}} adcs_{group}_t;", "")
