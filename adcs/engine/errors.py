"""What the engines raise."""


class EngineError(RuntimeError):
    """An engine cannot be had on this machine."""


class TraceError(TypeError):
    """A task does something that cannot be recorded as straight-line arithmetic."""
