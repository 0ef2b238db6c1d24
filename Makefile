PYTHON ?= python3
NEWEST_PYTHON ?= python3.14
HOME_ASSISTANT := 2026.12.2
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)

.PHONY: accuracy bench soak neighbours fuzz demo test test-quick lint check-aarch64 check-install check-versions check-lowest check-newest

demo: $(VENV)/.train
	$(BIN)/trainer demo

test: $(VENV)/.dev
	$(BIN)/python -m compileall -q edge export trainer
	$(BIN)/pytest -n 4

test-quick: $(VENV)/.dev
	$(BIN)/pytest -n 2 $(addprefix tests/,agent csi importing site survey text package locate/filter locate/decide hub/config hub/household web/routes web/test_scripts.py)

# Needs Debian's qemu-user, and fetches an arm64 Python.
check-aarch64: $(VENV)/.dev
	CSILOC_REQUIRE_TOOLS=1 $(BIN)/pytest tests/router/aarch64_check.py tests/hub/aarch64_check.py

# Installs the last commit into fresh environments, from a wheel and from a git URL.
check-install: $(VENV)/.dev
	$(BIN)/pytest tests/package/install_check.py

# Reads users' files, and runs the demo from survey to broker: on the lowest versions that pyproject.toml admits, which
# need Python 3.11, and on the newest Python that torch and ONNX Runtime are built for.
check-versions: check-lowest check-newest

check-lowest:
	mkdir -p build
	sed -n '/^dependencies/,/^fuzz/s/^ *"\([a-z-]*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml >build/lowest.txt
	$(call main_job,$(PYTHON),build/lowest,--constraint build/lowest.txt)

check-newest:
	$(call main_job,$(NEWEST_PYTHON),build/newest,--upgrade)

define main_job
	$(1) -m venv $(2)
	sh deploy/torch.sh $(2)/bin/pip
	$(2)/bin/pip install --quiet $(3) --editable '.[train]' pytest hypothesis
	$(2)/bin/pytest --quiet tests/csi tests/text tests/site tests/importing tests/export tests/released
	$(2)/bin/pytest --quiet tests/demo -k amqtt
	$(2)/bin/trainer demo --walk 10
endef

lint: $(VENV)/.dev node_modules/.package-lock.json
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	npm run --silent lint

fuzz: $(VENV)/.train
	$(BIN)/pip install --quiet --editable '.[fuzz]'
	$(BIN)/python -m benchmarks.fuzz

accuracy: $(VENV)/.train
	$(BIN)/python -m benchmarks.simulated
	$(BIN)/python -m benchmarks.evening

bench: $(VENV)/.dev
	$(BIN)/pip install --quiet csiread==1.4.1
	rm -rf build/bench
	$(BIN)/python -m benchmarks.decoding
	$(BIN)/python -m benchmarks.graph
	$(BIN)/python -m benchmarks.release --work build/bench
	$(BIN)/python -m benchmarks.hub --work build/bench
	$(BIN)/python -m benchmarks.drift --work build/bench
	$(BIN)/python -m benchmarks.agent
	$(BIN)/python -m benchmarks.adapting --work build/bench

soak: $(VENV)/.dev
	$(BIN)/python -m benchmarks.soak

# Home Assistant needs Python 3.14. Without one, micromamba fetches it. It runs with no network but loopback.
neighbours: $(VENV)/.dev build/home-assistant/.$(HOME_ASSISTANT)
	HOME_ASSISTANT_PYTHON=$(abspath build/home-assistant/bin/python) unshare --map-current-user --keep-caps --net \
		sh -c 'ip link set lo up && $(BIN)/pytest tests/neighbours/test_home_assistant.py'
	$(PYTHON) -m venv build/ros
	build/ros/bin/pip install --quiet --prefer-binary ros-rclpy==9.1.2 ros-geometry-msgs==5.5.1 ros-rmw-fastrtps-cpp==9.3.3 paho-mqtt pytest hypothesis
	build/ros/bin/python -m pytest tests/neighbours/test_ros_bridge.py

# Beside it go the requirements of its mqtt, hassio and backup integrations, which it would otherwise fetch as it starts.
build/home-assistant/.$(HOME_ASSISTANT):
	rm -rf $(@D)
	$(NEWEST_PYTHON) -m venv $(@D) || micromamba create --quiet --yes --prefix $(abspath $(@D)) --channel conda-forge python=3.14 pip
	$(@D)/bin/pip install --quiet homeassistant==$(HOME_ASSISTANT) paho-mqtt==2.1.0 aiohasupervisor==0.11.0 cronsim==2.8 securetar==2026.10.0
	touch $@

$(VENV)/.train: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	sh deploy/torch.sh $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[train]'
	touch $@

$(VENV)/.dev: $(VENV)/.train
	$(BIN)/pip install --quiet --editable '.[train,dev]'
	touch $@

node_modules/.package-lock.json: package-lock.json
	npm ci --silent
