# Each target installs what it needs into .venv. A sourced ROS distribution is used where there is
# one, and the ROS wheels otherwise.
PYTHON ?= python3
BIN := .venv/bin

HAS_ROS := $(if $(ROS_DISTRO),$(shell $(PYTHON) -c "import rclpy; print('yes')" 2>/dev/null))
comma := ,
ROS_EXTRA := $(if $(HAS_ROS),,ros$(comma))
# Pinocchio's wheels need NumPy 2, which a distribution's messages are not built for.
ROBOTS_EXTRA := $(if $(HAS_ROS),,robots$(comma))
# The tests skip what needs a missing package, so `make test` insists on each one that it installs.
REQUIRED := daqp, mujoco, rosbags, rclpy$(if $(HAS_ROS),,$(comma) pinocchio$(comma) trimesh$(comma) collada)

# The ROS wheels set this for their own environment, and it breaks any other.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE

.PHONY: demo test test-robots test-long bench clean

demo: .venv/.demo
	$(BIN)/backup-cbf demo

# With PYTHONDONTWRITEBYTECODE, each process that a test starts would compile the package afresh.
# Tests of nodes wait much of their time, so there are more workers than a small machine has cores.
test: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -c "import $(REQUIRED)"
	$(BIN)/python -m compileall -q backup_cbf_ros
	$(BIN)/pytest -n 3 --dist worksteal

# The Panda and the UR5, whose data is too large for `make test`.
test-robots: .venv/.robots
	$(BIN)/pytest -s test/model/robot/real_robots.py

# Closed loops and other tests that take too long for `make test`.
test-long: test-robots
	$(BIN)/pytest -n 2 test/tick/steady_commands.py
	$(BIN)/pytest -n 2 -m long

bench: .venv/.bench
	$(BIN)/python benchmarks/peer.py
	$(BIN)/python benchmarks/steps.py
	$(BIN)/python benchmarks/workspace.py
	$(BIN)/python benchmarks/live.py
	$(BIN)/python benchmarks/exported.py
	$(BIN)/python benchmarks/node.py

clean:
	rm -rf .venv build *.egg-info

$(BIN)/pip:
	$(PYTHON) -m venv $(if $(HAS_ROS),--system-site-packages) .venv
	touch .venv/COLCON_IGNORE

# $(call install,EXTRAS)
define install
	@echo "Installing into .venv; the first time takes a minute or two."
	@$(BIN)/pip install --quiet --editable ".[$(1)]" || { \
		echo "If pip found no ros-rclpy: the ROS wheels are for Linux x86_64 and Python 3.10 to 3.13."; \
		echo "Elsewhere, install ROS 2, source its setup.bash, and run 'make clean' and make again."; \
		exit 1; }
	@touch $@
endef

.venv/.demo: setup.py | $(BIN)/pip
	$(call install,$(ROS_EXTRA)daqp)

.venv/.test: setup.py | $(BIN)/pip
	$(call install,$(ROS_EXTRA)$(ROBOTS_EXTRA)bags$(comma)daqp$(comma)dev)

.venv/.robots: .venv/.test
	$(BIN)/pip install --quiet example-robot-data
	@touch $@

.venv/.bench: .venv/.robots
	$(BIN)/pip install --quiet "cbfpy==0.1.*" elastiqp
	@touch $@
