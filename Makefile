CARGO ?= cargo
TARGET := $(or $(CARGO_TARGET_DIR),target)
PROFILE ?= checks

# cargo chooses its own number of jobs, whatever make's is.
CARGO_ALONE := env -u MAKEFLAGS -u MFLAGS $(CARGO)

LIBRARY_PACKAGES := lockwork-cdylib lockwork-staticlib lockwork-preload
LIBRARIES := $(abspath $(TARGET))/release
CARGO_TEST := LOCKWORK_TEST_LIBS="$(LIBRARIES)" LOCKWORK_DROP_IN="$(LIBRARIES)/liblockwork_preload.so" \
	$(CARGO_ALONE) test --profile $(PROFILE)

.PHONY: all bench libraries test test-code suites test-lock loom loom-aside lint clean

# The libraries and the command, in target/release.
all:
	$(CARGO) build --release --workspace

# Every kind against pthread_mutex. ARGS holds options for `lockwork bench`.
bench: all
	$(TARGET)/release/lockwork bench $(ARGS)

# Only the libraries, which the C suites load and `cargo test` does not build.
libraries:
	$(CARGO_ALONE) build --release $(LIBRARY_PACKAGES:%=-p %)

# Everything. The two halves run side by side, since neither keeps every processor busy.
test:
	@$(MAKE) --no-print-directory --jobs=2 test-code loom-aside
	@grep '^test result' $(TARGET)/loom.log

loom-aside:
	@mkdir -p $(TARGET)
	$(MAKE) --no-print-directory loom >$(TARGET)/loom.log 2>&1 || { cat $(TARGET)/loom.log; false; }

# Everything but the models. With PROFILE=release, the command too is tested as it ships.
test-code: libraries
	$(CARGO_TEST) --workspace $(LIBRARY_PACKAGES:%=--exclude %) --tests -- --quiet

# The C suites alone, or the TESTS of c-tests/tests. ARGS picks cases by name.
TESTS := suites
suites: libraries
	$(CARGO_TEST) -p lockwork-c-tests --no-fail-fast $(TESTS:%=--test %) -- --quiet $(ARGS)

# The C suites and the models for the one kind that LOCK names.
test-lock:
	$(if $(LOCK),,$(error name a kind, as in: make test-lock LOCK=mcs))
	LOCKWORK_TEST_LOCK=$(LOCK) $(MAKE) --no-print-directory suites
	$(MAKE) --no-print-directory loom ARGS=::$(subst -,_,$(LOCK))

# The algorithms under the model checker. ARGS picks models by name.
loom:
	RUSTFLAGS="--cfg loom" $(CARGO_ALONE) test --profile models --lib -p lockwork --no-default-features \
		--target-dir $(TARGET)/loom -- --quiet $(ARGS)

# rustfmt is given every file, since `cargo fmt` misses modules declared by a macro or under loom.
lint:
	git ls-files '*.rs' | xargs rustfmt --edition 2024 --check
	$(CARGO) clippy --release --workspace --all-targets --all-features -- -D warnings
	RUSTFLAGS="--cfg loom" $(CARGO) clippy --release --lib --tests -p lockwork --no-default-features \
		--target-dir $(TARGET)/loom -- -D warnings
	git ls-files '*.sh' .ci/run | xargs shellcheck --external-sources
	git ls-files '*.py' | xargs mypy --strict --cache-dir $(TARGET)/mypy

clean:
	$(CARGO) clean

lint: lint-simulator

include packaging/install.mk
include benches/simulator/simulator.mk
include benches/hunt/hunt.mk
