"""The platform tag that bundle.py gives a wheel, with stand-ins for Hatchling and Go."""

import runpy
import struct
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

UUID = struct.pack("<2I16x", 0x1B, 24)


def mach_o(*commands):
    header = struct.pack("<8I", 0xFEEDFACF, 0, 0, 2, len(commands), sum(map(len, commands)), 0, 0)
    return header + b"".join(commands)


def needs(major, minor=0):
    return struct.pack("<6I", 0x32, 24, 1, major << 16 | minor << 8, 26 << 16, 0)


@pytest.fixture
def tag(monkeypatch):
    hooks = SimpleNamespace(BuildHookInterface=object, MetadataHookInterface=object)
    for name in ("builders.hooks", "metadata"):
        monkeypatch.setitem(sys.modules, f"hatchling.{name}.plugin.interface", hooks)
    hook = runpy.run_path(str(Path(__file__).parents[1] / "bundle.py"))["Command"]()
    hook.root = "."
    monkeypatch.setenv("REPEL_VERSION", "test")

    def build(goos, goarch, binary):
        def go(command, **_):
            if command[1] == "build":
                command[command.index("-o") + 1].write_bytes(binary)
            return SimpleNamespace(stdout=f"{goos}\n{goarch}".encode() * ("GOOS" in command))

        monkeypatch.setenv("GOOS", goos)
        monkeypatch.setattr(subprocess, "run", go)
        data = {"shared_scripts": {}}
        try:
            hook.initialize("standard", data)
        finally:
            hook.finalize("standard", data, "")
        return data["tag"].removeprefix("py3-none-")

    return build


def test_the_binary_says_which_macos_it_needs(tag):
    assert tag("darwin", "amd64", mach_o(UUID, needs(12))) == "macosx_12_0_x86_64"
    assert tag("darwin", "arm64", mach_o(UUID, needs(13))) == "macosx_13_0_arm64"
    assert tag("darwin", "arm64", mach_o(needs(13, 3), UUID)) == "macosx_14_0_arm64"
    assert tag("windows", "amd64", b"MZ") == "win_amd64"


def test_a_binary_that_does_not_say_gets_no_tag(tag):
    with pytest.raises(ValueError, match="which macOS"):
        tag("darwin", "arm64", mach_o(UUID))
