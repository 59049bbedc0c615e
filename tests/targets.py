"""Marks for the tests that need more than a C compiler."""

import shutil

import pytest

from firmware_interfaces import build

needs_arm = pytest.mark.skipif(
    not (shutil.which(build.ARM_COMPILER) and shutil.which(build.QEMU)),
    reason=f"needs the Arm compiler and QEMU; {build.ARM_HINT}",
)
needs_cmake = pytest.mark.skipif(
    not (shutil.which("cmake") and shutil.which("c++")), reason="needs cmake and c++"
)
