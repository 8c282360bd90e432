# Installing and packaging. The Makefile includes this file; docs/install.md describes it.

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
DATADIR ?= $(PREFIX)/share
CARGO ?= cargo

install uninstall: export PREFIX := $(PREFIX)
install uninstall: export BINDIR := $(BINDIR)
install uninstall: export LIBDIR := $(LIBDIR)
install uninstall: export INCLUDEDIR := $(INCLUDEDIR)
install uninstall: export DATADIR := $(DATADIR)
install uninstall: export DESTDIR := $(DESTDIR)

.PHONY: install uninstall deb check-install build-unless-sudo

install: build-unless-sudo
	packaging/install.sh install

uninstall:
	packaging/install.sh uninstall

deb: build-unless-sudo
	packaging/deb.sh

check-install: build-unless-sudo
	packaging/check-install.sh

# Under sudo, cargo is usually out of reach, and would leave root's files in the user's checkout.
# What `make` has built is then installed as it is.
build-unless-sudo:
	@if [ -z "$$SUDO_USER" ] && $(CARGO) --version >/dev/null 2>&1; then \
		$(CARGO) build --release --workspace; \
	fi
