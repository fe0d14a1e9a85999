"""The controller's files, and those of its classes that need no ros2_control to compile."""

import ctypes
import math
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml

from backup_cbf_ros import bundled, load_model
from backup_cbf_ros.barriers.parts import Parts
from backup_cbf_ros.compiled.sources import c_sources
from backup_cbf_ros.export import write_folder
from backup_cbf_ros.export.controller import controller_files
from backup_cbf_ros.model.timing import Timing

PERIOD, STOP, NAN = 0.01, -0.25, math.nan
AT_REST = (0.0, 0.0)
PENDULUM = (bundled.DIRECTORY / "pendulum.yaml").read_text(encoding="utf-8")


def example(model, name="safety", rate=200):
    config = yaml.safe_load(controller_files(name, model, rate)["config/controllers.yaml"])
    return {key.removeprefix("/**/"): value["ros__parameters"] for key, value in config.items()}


def variant(folder, *changes):
    text = PENDULUM
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (path := folder / "variant.yaml").write_text(text, encoding="utf-8")
    return load_model(path)


def defaults(model):
    text = controller_files("safety", model, 200)["controller/src/defaults.hpp"]
    return [re.findall('"(.*)"', body) for body in re.findall(r"return \{(.*?)\}", text, re.S)]


@pytest.mark.parametrize("rate", [62.5, 0.5, 0, math.inf, NAN])
def test_a_rate_that_no_manager_can_run_at_is_refused(rate):
    with pytest.raises(ValueError, match="whole number of Hz"):
        controller_files("safety", load_model("pendulum"), rate)


def test_a_name_that_would_hide_the_controller_in_front_is_refused():
    with pytest.raises(ValueError, match="joint_trajectory_controller"):
        controller_files("joint_trajectory", load_model("pendulum"), 200)


def test_a_second_export_shares_no_name_with_the_first():
    files = controller_files("left", load_model("pendulum"), 200)
    assert not re.search(r"safety[_.]|SAFETY_", "".join(files) + "".join(files.values()))
    plugin = ElementTree.fromstring(files["controller/plugin.xml"])
    assert ElementTree.fromstring(files["package.xml"]).findtext("name") == "left_controller"
    assert f"add_library({plugin.get('path')} SHARED" in files["controller/controller.cmake"]
    kind = plugin.find("class")
    assert f"PLUGINLIB_EXPORT_CLASS({kind.get('type')}," in files["controller/src/controller.cpp"]
    manager = example(load_model("pendulum"), "left")["controller_manager"]
    assert manager["left_controller"]["type"] == kind.get("name") == "left_controller/SafetyFilter"


def test_the_build_has_every_source_and_every_package_that_they_include():
    files = controller_files("safety", load_model("pendulum"), 200)
    build = files["controller/controller.cmake"]
    assert set(re.findall(r"\S+\.cpp", build)) == {path for path in files if path.endswith(".cpp")}
    included = set(re.findall(r"#include <(\w+)/", "".join(files.values())))
    declared = {each.text for each in ElementTree.fromstring(files["package.xml"]).iter("depend")}
    assert "controller_interface" in included
    assert included <= declared == set(re.findall(r"find_package\((\w+)", build)) - {"ament_cmake"}


def test_a_robot_is_wired_from_its_urdf_and_its_stop_command_is_left_to_the_user(interpreted):
    arm, joints = load_model("arm"), ["waist", "shoulder", "elbow"]
    states = [f"{joint}/{field}" for field in ("position", "velocity") for joint in joints]
    assert defaults(arm) == [states, [f"{joint}/effort" for joint in joints]]
    config = example(arm, rate=500)
    front = config["joint_trajectory_controller"]
    assert front["joints"] == list(front["gains"]) == joints
    assert front["command_joints"] == [f"safety_controller/{joint}" for joint in joints]
    assert config["controller_manager"]["update_rate"] == 500
    assert "stop_command" not in config["safety_controller"]


def test_equations_get_an_example_but_no_default_wiring(tmp_path):
    model = variant(
        tmp_path,
        ("[angle, rate]", "[rate, angle]"),
        ("rate: gravity + torque", "rate: (gravity + torque) / 4"),
    )
    assert defaults(model) == [[], []]
    config = example(model)
    assert config["safety_controller"]["state_interfaces"] == ["angle/velocity", "angle/position"]
    assert config["safety_controller"]["command_interfaces"] == ["angle/effort"]
    # An inertia of 4, critically damped at 20 rad/s. ROS takes no integer for a gain.
    gains = config["joint_trajectory_controller"]["gains"]
    assert repr(gains) == "{'angle': {'p': 1600.0, 'd': 160.0}}"


def test_a_machine_that_no_trajectory_controller_fits_gets_a_forward_controller():
    config = example(model := load_model("gantry_crane"))
    front, wiring = config["forward_command_controller"], config["safety_controller"]
    claimed = [f"{joint}/{front['interface_name']}" for joint in front["joints"]]
    assert claimed == [f"safety_controller/{each}" for each in wiring["command_interfaces"]]
    assert len(set(wiring["state_interfaces"])) == len(model.states)
    assert "joint_trajectory_controller" not in config


# The calls that one update makes, for ctypes.
DRIVER = """
#include <stdexcept>
#include <thread>
#include "commander.cpp"
#include "handover.hpp"
#include "health.cpp"
#include "references.hpp"
using namespace safety_controller;

static std::unique_ptr<Commander> commander;
static std::unique_ptr<Health> health;
static References references;
static std::string said;
static double now;

extern "C" {
double reference;

const char *configure(double stop, int latch, double top) try {
  Settings settings;
  settings.stop_command = {stop};
  settings.latch_stop = latch;
  settings.state_timeout = 0.045;
  commander = std::make_unique<Commander>(settings, LiveValues{top});
  health = std::make_unique<Health>([](Level, const std::string &text) { said += text + "\\n"; });
  references.clear(&reference, settings.stop_command);
  said.clear();
  return nullptr;
} catch (const std::invalid_argument &error) {
  return (said = error.what()).c_str();
}

void activate(double held) {
  references.clear(&reference, commander->last().command);
  commander->start({held});
}

const char *update(double elapsed, double angle, double rate, double *command) {
  Note note;
  const Command *desired = references.take(&reference, elapsed, 0.035);
  note.tick = commander->decide(elapsed, {angle, rate}, desired);
  references.mark(&reference, note.tick.command);
  if (note.tick.mode == Mode::FILTERING) note.reason = safety_reason(commander->filter());
  health->add(note, now += elapsed);
  *command = note.tick.command[0];
  return safety_status_name(note.tick.status);
}

const char *set_live(double top) { return commander->set_live({top}); }
const char *logged() { return said.c_str(); }
int level() { return int(health->take().level); }

// Counts what arrives torn or out of order, and what neither arrives nor is counted as lost.
long hand_over(long count) {
  Newest<std::array<long, 16>> newest;
  Queue<long, 64> queue;
  std::thread writer([&] {
    for (long k = 1; k <= count; ++k) {
      std::array<long, 16> value;
      value.fill(k);
      queue.put(k);
      newest.put(value);
    }
  });
  long faults = 0, seen = 0, queued = 0, taken = 0;
  while (seen < count) {
    if (const auto *value = newest.take()) {
      faults += value->front() <= seen || value->front() != value->back();
      seen = value->front();
    }
    for (long k; queue.take(k); queued = k, ++taken) faults += k <= queued;
  }
  writer.join();
  return faults + std::labs(count - taken - long(queue.take_lost()));
}
}
"""


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    """A pendulum whose greatest torque is live, behind the controller's own classes."""
    if not (shutil.which("cc") and shutil.which("c++")):
        pytest.skip("needs compilers for C and C++")
    folder = tmp_path_factory.mktemp("controller")
    model = variant(
        folder,
        ("  G: 1.0", "  top: 1.2\n  G: 1.0"),
        ("states:", "live: {top: [1.1, 1.5]}\nstates:"),
        ("torque <= 1.2", "torque <= top"),
    )
    parts = Parts.of(model.changing.general, Timing(PERIOD, PERIOD), 0.0, symbolic=True)
    files = c_sources(parts, 0.1) | controller_files("safety", model, 1 / PERIOD)
    write_folder(folder, files | {"driver.cpp": DRIVER}, replace=True)
    flags = "-fPIC -Iinclude -Wall -Wextra -Werror"
    subprocess.run(
        f"cc -std=c99 {flags} -c src/*.c && "
        f"c++ -std=c++17 {flags} -Icontroller/src -pthread -shared driver.cpp *.o -o driver.so",
        shell=True,
        cwd=folder,
        check=True,
    )
    loaded = ctypes.CDLL(str(folder / "driver.so"))
    for function in (loaded.configure, loaded.update, loaded.set_live, loaded.logged):
        function.restype = ctypes.c_char_p
    return loaded


class Controller:
    def __init__(self, library, stop=STOP, latch=False, top=1.2):
        self.library, self.reference = library, ctypes.c_double.in_dll(library, "reference")
        if refusal := library.configure(ctypes.c_double(stop), latch, ctypes.c_double(top)):
            raise ValueError(refusal.decode())

    def update(self, state=AT_REST, written=None, elapsed=PERIOD):
        if written is not None:
            self.reference.value = written
        command = ctypes.c_double()
        arguments = map(ctypes.c_double, (elapsed, *state))
        return self.library.update(*arguments, ctypes.byref(command)).decode(), command.value

    def activate(self, held=NAN):
        self.library.activate(ctypes.c_double(held))

    def set_live(self, top):
        return (self.library.set_live(ctypes.c_double(top)) or b"").decode()

    @property
    def log(self):
        return self.library.logged().decode().splitlines()


def test_a_reference_that_is_not_written_again_lasts_only_until_its_timeout(library):
    controller = Controller(library)
    assert controller.update()[0] == "backup"
    assert controller.update(written=0.01) == ("passed", 0.01)
    assert [controller.update()[0] for _ in range(5)] == ["passed"] * 3 + ["backup"] * 2
    assert {controller.update(written=0.01)[0] for _ in range(10)} == {"passed"}


@pytest.mark.parametrize("bad", [NAN, -NAN, math.inf])
def test_a_reference_that_is_not_finite_withdraws_the_last_at_once(library, bad):
    controller = Controller(library)
    controller.update(written=0.01)
    assert controller.update(written=bad)[0] == controller.update()[0] == "backup"


def test_a_controller_that_reads_its_reference_back_finds_the_effort_in_force(library):
    """The trajectory controller starts from that, and with a NaN would command nothing."""
    controller = Controller(library)
    for written in (NAN, None, 5.0, 0.01):
        _, command = controller.update(written=written)
        assert controller.reference.value == pytest.approx(command, rel=1e-8)
    held = controller.reference.value
    assert controller.update(written=held) == ("passed", 0.01)
    assert {controller.update(written=held) for _ in range(10)} == {("passed", held)}


def test_what_a_stopped_controller_left_behind_does_not_count(library):
    controller = Controller(library)
    controller.update(written=0.01)
    controller.reference.value = 0.02
    controller.activate()
    assert controller.update()[0] == "backup"


def test_the_limits_hold_under_a_push_that_ends_in_mid_swing_and_with_gaps_in_the_state(library):
    controller, (angle, rate), seen = Controller(library), (0.3, 0.0), []
    for tick in range(1500):
        state = (angle, NAN) if tick % 10 > 7 else (angle, rate)
        _, torque = controller.update(state, 5.0 if tick < 800 else -5.0 if tick < 1000 else None)
        for _ in range(10):
            rate += PERIOD / 20 * (math.sin(angle) + torque)
            angle += PERIOD / 10 * rate
            rate += PERIOD / 20 * (math.sin(angle) + torque)
            seen.append((angle, torque, rate * torque))
    assert np.all(np.min(seen, axis=0) >= np.array([-1.75, -1.1, -0.7]) - 1e-6)
    assert np.all(np.max(seen, axis=0) <= np.array([1.75, 1.2, 0.2]) + 1e-6)
    assert np.max(seen, axis=0)[0] > 1.7


@pytest.mark.parametrize("latch", [False, True])
def test_a_state_that_stays_bad_brings_the_stop_command(library, latch):
    controller = Controller(library, latch=latch)
    assert controller.update((NAN, 0), 0.01) == ("bad_state", STOP)  # too early to latch
    assert controller.update(AT_REST, 0.01) == ("passed", 0.01)
    assert library.level() == 2
    commands = [controller.update((0, math.inf), 0.01)[1] for _ in range(6)]
    assert commands == [0.01] * 4 + [STOP] * 2
    assert controller.update(AT_REST, 0.01)[1] == (STOP if latch else 0.01)
    assert "The state rate is not finite." in controller.log
    assert ("until reactivated" if latch else "until states return") in controller.log[-1]
    controller.activate()
    assert controller.update(AT_REST, 0.01) == ("passed", 0.01)


def test_a_clock_that_jumps_back_leaves_no_old_state_or_reference_fresh(library):
    controller = Controller(library)
    controller.update(written=0.01)
    assert controller.update(elapsed=-5)[0] == "backup"
    assert controller.update((NAN, NAN), 0.01, elapsed=-5) == ("bad_state", STOP)


def test_a_live_value_counts_only_if_it_is_in_range_and_allows_the_stop_command(library):
    controller = Controller(library, stop=1.15)
    falling = (0.0, -0.3)  # slowly enough that power does not bind

    def most():
        return controller.update(falling, 5.0)[1]

    assert most() == pytest.approx(1.2)
    assert controller.set_live(1.4) == ""
    assert most() == pytest.approx(1.4)
    assert "stop_command" in controller.set_live(1.1)
    assert "range" in controller.set_live(1.6)
    assert "range" in controller.set_live(NAN)
    assert most() == pytest.approx(1.4)
    with pytest.raises(ValueError, match="stop_command"):
        Controller(library, stop=1.3)


def test_a_fallback_and_a_late_update_are_logged_once_and_show_in_diagnostics(library):
    controller = Controller(library)
    controller.update(written=0.01, elapsed=2 * PERIOD)
    assert (controller.log, library.level()) == ([], 0)
    for _ in range(3):
        controller.update(written=NAN, elapsed=0.03)
    fallback, late = controller.log
    assert "desired command" in fallback
    assert "30 ms" in late
    assert library.level() == 1
    controller.update(written=0.01)
    assert library.level() == 0


def test_values_cross_between_threads_whole_and_in_order(library):
    assert library.hand_over(ctypes.c_long(100_000)) == 0
