PYTHON ?= python3
DEMO_DECODERS = pcwd pcwd-correlated pcwd-fast projection restriction

.PHONY: demo test test-oldest circuits

demo: .venv-demo/installed
	.venv-demo/bin/sinter-pcwd gen --L 1 2 3 --p 0.04 0.07 0.1 0.13 --out out/demo/circuits
	.venv-demo/bin/sinter collect --circuits out/demo/circuits/*.stim --metadata_func auto \
		--decoders $(DEMO_DECODERS) --max_shots 4000 --max_errors 60 --processes auto \
		--save_resume_filepath out/demo/stats.csv
	.venv-demo/bin/sinter plot --in out/demo/stats.csv --x_func m.p --xaxis 'depolarizing p' \
		--group_func "{'label': f'{decoder} L={m.L}', 'color': decoder, 'marker': m.L, 'linestyle': m.L}" \
		--xmin 0.03 --xmax 0.14 --fig_size 1100 800 --out out/demo/plot.png
	@echo "Wrote out/demo/plot.png"

test: .venv-test/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	.venv-test/bin/pytest -q -n 2 --dist worksteal

# The tests, with each dependency at the lower bound that pyproject.toml declares.
test-oldest:
	$(PYTHON) -m venv --clear .venv-oldest
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\(.*\)".*/\1==\2/p' pyproject.toml > .venv-oldest/pins
	sed -n 's/^cluster = \["\(.*\)>=\(.*\)"]/\1==\2/p' pyproject.toml >> .venv-oldest/pins
	.venv-oldest/bin/pip install --quiet --constraint .venv-oldest/pins --editable '.[test]'
	.venv-oldest/bin/pytest -q -n 2 --dist worksteal

circuits: .venv-demo/installed
	.venv-demo/bin/sinter-pcwd gen --L 1 2 3 --p 0.04 0.07 0.1 --out circuits
	.venv-demo/bin/sinter-pcwd gen --code triangular-666 --d 5 --p 0.1 --out circuits
	.venv-demo/bin/sinter-pcwd gen --code triangular-488 --d 5 --p 0.02 --rounds d --out circuits

.venv-test/installed: EXTRAS = [test]
.venv-%/installed: pyproject.toml hook/_sinter_pcwd_hook.py hook/sinter_pcwd.pth
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --editable '.$(EXTRAS)'
	touch $@
