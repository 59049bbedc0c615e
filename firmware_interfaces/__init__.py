"""The way to a target: the flight program as C, the serial link to it, and the documents of both.

The exported C and the link are public. These Python modules are internal.
"""
