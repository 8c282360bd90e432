CARGO ?= cargo
TARGET := $(or $(CARGO_TARGET_DIR),target)

.PHONY: all bench test loom lint clean

# The libraries and the command, in target/release.
all:
	$(CARGO) build --release --workspace

# Every kind against pthread_mutex. ARGS holds options for `lockwork bench`.
bench: all
	$(TARGET)/release/lockwork bench $(ARGS)

# The C suites load the libraries, which `cargo test` alone does not build.
test: all
	$(CARGO) test --release --workspace --tests -- --quiet
	$(MAKE) --no-print-directory loom

# The algorithms under the model checker. ARGS picks models by name.
loom:
	RUSTFLAGS="--cfg loom" $(CARGO) test --release --lib -p lockwork --no-default-features \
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

include packaging/install.mk
