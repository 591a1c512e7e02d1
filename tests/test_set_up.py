"""What the set-up scripts ask of pip. A stand-in takes pip's place, so nothing is fetched."""

import subprocess
from pathlib import Path

import environment
import pytest
from environment import Environment, has_nvidia_card


class Machine:
    """A Linux machine with no card, whose `.venv` has pip and nothing else."""

    def __init__(self, checkout):
        self.environment = Environment(checkout)
        self.system, self.has_card, self.has_torch = "Linux", False, False
        self.pip_config, self.cpu_status, self.status = b"global.timeout='60'\n", 0, 0
        self.installs = []

    def run(self, *command, errors):
        assert "--quiet" in command
        from_cpu_index = "--index-url" in command
        errors.write(b"pip's complaint\n")
        self.installs.append("cpu torch" if from_cpu_index else Path(command[-1]).name.split("==")[0])
        return self.cpu_status if from_cpu_index else self.status

    def set_up(self, **options):
        self.installs = []
        self.environment.set_up(**options)
        return self.installs


@pytest.fixture
def machine(tmp_path, monkeypatch):
    machine = Machine(tmp_path / "clone")
    python = Path(machine.environment.python)
    python.parent.mkdir(parents=True)
    python.touch()
    (tmp_path / "clone/pyproject.toml").write_text("one")
    monkeypatch.setattr(environment, "run", machine.run)
    monkeypatch.setattr(environment, "has_nvidia_card", lambda: machine.has_card)
    monkeypatch.setattr(environment.platform, "system", lambda: machine.system)
    monkeypatch.setattr(subprocess, "call", lambda words, **_: "torch" in words[-1] and not machine.has_torch)
    monkeypatch.setattr(
        subprocess, "run", lambda words, **_: subprocess.CompletedProcess(words, 0, machine.pip_config)
    )
    return machine


def test_the_sample_needs_no_tools_and_the_tests_add_them(machine, tmp_path, capsys):
    assert machine.set_up(with_tools=False) == ["cpu torch", "clone"]
    assert len(capsys.readouterr().out.splitlines()) == 3
    machine.has_torch = True
    assert machine.set_up(with_tools=False) == []
    assert machine.set_up() == ["clone[dev]"]
    assert machine.set_up() == machine.set_up(with_tools=False) == []
    (tmp_path / "clone/pyproject.toml").write_text("two")
    assert machine.set_up() == ["clone[dev]"]


def test_without_the_cpu_build_it_takes_the_usual_one_quietly(machine, capfd):
    machine.cpu_status = 1
    assert machine.set_up() == ["cpu torch", "torch", "clone[dev]"]
    assert "complaint" not in "".join(capfd.readouterr())


@pytest.mark.parametrize(
    ("fact", "value"),
    [
        ("has_card", True),
        ("system", "Windows"),
        ("pip_config", b"global.index-url='file:///mirror'\n"),
        ("pip_config", b"install.extra-index-url='file:///mirror'\n"),
        ("pip_config", b":env:.no-index='1'\n"),
        ("pip_config", b":env:.find-links='/wheels'\n"),
    ],
)
def test_the_cpu_build_is_not_sought(machine, fact, value):
    setattr(machine, fact, value)
    assert machine.set_up() == ["torch", "clone[dev]"]


def test_ctrl_c_does_not_start_the_larger_download(machine):
    machine.cpu_status = 130
    with pytest.raises(SystemExit, match="130"):
        machine.set_up()
    assert machine.installs == ["cpu torch"]


def test_a_failed_step_is_named_and_tried_again(machine):
    machine.has_torch, machine.status = True, 1
    with pytest.raises(SystemExit, match="complaint\nInstalling bgsep failed"):
        machine.set_up(with_tools=False)
    machine.status = 0
    assert machine.set_up(with_tools=False) == ["clone"]


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("sys/bus/pci/devices/a/vendor", "0x8086\n", False),
        ("sys/bus/pci/devices/a/vendor", "0x10de\n", True),
        ("dev/nvidia0", "", True),
    ],
)
def test_a_card_is_found_with_or_without_its_driver(tmp_path, monkeypatch, name, text, expected):
    monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / name).parent.mkdir(parents=True)
    (tmp_path / name).write_text(text)
    assert has_nvidia_card(tmp_path) == expected


@pytest.mark.parametrize(("processor", "release"), [("arm64", "13.6"), ("x86_64", "15.1")])
def test_a_mac_that_cannot_work_is_refused_before_anything_is_installed(
    machine, monkeypatch, processor, release
):
    machine.system = "Darwin"
    monkeypatch.setattr(environment.platform, "machine", lambda: processor)
    monkeypatch.setattr(environment.platform, "mac_ver", lambda: (release, (), processor))
    with pytest.raises(SystemExit, match=r"macOS 14|Intel Macs"):
        machine.set_up()
    assert machine.installs == []


def test_where_the_tested_torch_has_no_wheel_another_is_taken_and_nothing_is_compiled(
    machine, monkeypatch, capsys
):
    def run(*command, errors):
        assert "--prefer-binary" in command
        assert any(word.startswith("--only-binary") and "opencv" in word for word in command)
        machine.installs.append(Path(command[-1]).name)
        errors.write(b"ERROR: No matching distribution found for torch\n")
        return int("==" in command[-1])

    machine.has_card = True
    monkeypatch.setattr(environment, "run", run)
    assert machine.set_up() == ["torch==2.13.0", "torch>=2.4,<3", "clone[dev]"]
    assert "another version" in capsys.readouterr().out
