# The search for programs that do worse than on glibc, which docs/hunt.md describes. The root
# Makefile includes this file. ARGS holds the programs and the options.

.PHONY: hunt hunt-real hunt-simulated hunt-check

# One after the other, since the real hunt needs an idle machine. A finding does not stop the second.
hunt:
	@$(MAKE) --no-print-directory --jobs=1 --keep-going hunt-real hunt-simulated

hunt-real: libraries
	$(CARGO_ALONE) build --release -p lockwork-hunt --example hunt
	$(TARGET)/release/examples/hunt $(ARGS)

hunt-simulated: simulator
	$(SIMULATOR) hunt $(ARGS)

# For CI: the programs that use only mutexes. The others take several times as long.
hunt-check: simulator
	$(SIMULATOR) hunt --machine mesh,chiplets --uses mutex named 1-200 $(ARGS)
