# The many-core simulator, which docs/simulator.md describes. The root Makefile includes this file.

.PHONY: simulator simulate simulate-check simulate-docs lint-simulator

SIMULATOR := $(TARGET)/release/simulator
SIMULATOR_CRATE := --release --locked --manifest-path benches/simulator/Cargo.toml --target-dir $(TARGET)

# The program, and the library beside it. Missing Debian packages are installed.
simulator:
	bash -c 'source scripts/bench-common.sh && install_packages g++ pkg-config libunicorn-dev libck-dev libnsync-dev libabsl-dev'
	$(CARGO) build --release -p lockwork-cdylib
	$(CARGO) build $(SIMULATOR_CRATE) --example simulator
	ln -f $(TARGET)/release/examples/simulator $(SIMULATOR)

# Every kind and the peers, from 1 to 64 cores. ARGS holds options for `simulator sweep`.
simulate: simulator
	$(SIMULATOR) sweep --json $(TARGET)/simulation.json --html $(TARGET)/simulation.html $(ARGS)

# The simulator's own tests, and then what must stay true on many cores.
simulate-check: simulator
	$(CARGO) test $(SIMULATOR_CRATE) -- --quiet
	$(SIMULATOR) check $(ARGS)

# Refreshes the simulated plot and tables in docs/.
simulate-docs: simulator
	$(SIMULATOR) docs docs $(ARGS)

# Nobody needs the simulator's libraries to work on the locks, so without them this only says so.
lint-simulator:
ifeq ($(shell pkg-config --exists unicorn ck absl_synchronization 2>/dev/null && uname -m),x86_64)
	$(CARGO) clippy $(SIMULATOR_CRATE) --all-targets -- -D warnings
else
	@echo "The simulator is not linted: it needs x86-64, and the libraries that 'make simulator' installs."
endif
