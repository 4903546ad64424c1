PYTHON ?= python3
DEMO_BIN = .venv-demo/bin
DEMO_COLLECT = $(DEMO_BIN)/sinter collect --metadata_func auto --max_shots 600 --max_errors 180 \
	--processes auto --quiet --save_resume_filepath out/demo/threshold.csv

OTHER_KERNELS = import sinter_pcwd as p; \
	p.SinterDecoder().compile_decoder_for_dem(dem=p.memory_circuit(p.toric_code(1), p=0.1).detector_error_model()); \
	p.LossSampler(p.add_loss(p.superdense_circuit(3, p=0.01), gate=0.01)).sample_detectors(1); \
	p.estimate_failure_rate(p.memory_circuit(p.triangular_code(3), p=0.001), decoder='restriction', replicas=2)

.PHONY: demo test test-long test-oldest docs notebook benchmarks circuits

demo: .venv-demo/installed
	$(DEMO_BIN)/sinter-pcwd gen --L 2 4 --p 0.1 0.125 0.15 0.175 0.2 --out out/demo/toric
	$(DEMO_COLLECT) --circuits out/demo/toric/*.stim --decoders pcwd
	$(DEMO_COLLECT) --circuits out/demo/toric/*L=4*.stim --decoders pcwd-correlated pcwd-fast projection
	$(DEMO_BIN)/sinter plot --in out/demo/threshold.csv --x_func m.p \
		--group_func "{'label': f'{decoder}, distance {m.d}', 'sort': (decoder != 'pcwd', m.d)}" \
		--plot_args_func "dict(linewidth=3, marker='o', color='C1' if m.L == 2 else 'C0') if decoder == 'pcwd' \
			else dict(linestyle='--', color={'projection': '0.4', 'pcwd-fast': 'C4'}.get(decoder, 'C2'))" \
		--highlight_max_likelihood_factor 1 --xmin 0.095 --xmax 0.205 --ymin 0.05 --ymax 1 \
		--xaxis 'depolarizing probability p' --yaxis 'logical error rate per shot' \
		--title "Toric colour code: pcwd's threshold is where its two thick curves cross" \
		--fig_size 900 600 --out out/demo/plot.png
	@echo "Wrote out/demo/plot.png"

test: .venv-test/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	# Many tests start a process, and PYTHONDONTWRITEBYTECODE would have each compile the source.
	.venv-test/bin/python -m compileall -q src
	# Kernels compile beside mypy, and once for both of pytest's workers.
	.venv-test/bin/python examples/post_selection.py > /dev/null & .venv-test/bin/mypy && \
		.venv-test/bin/python -c "$(OTHER_KERNELS)" && wait $$!
	OMP_NUM_THREADS=1 .venv-test/bin/pytest -q -n 2 --dist worksteal -m "not long"

test-long: .venv-test/installed
	OMP_NUM_THREADS=1 .venv-test/bin/pytest -q -n 2 --dist worksteal -m long

# The tests, with each dependency at the lower bound that pyproject.toml declares.
test-oldest:
	$(PYTHON) -m venv --clear .venv-oldest
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\(.*\)".*/\1==\2/p' pyproject.toml > .venv-oldest/pins
	sed -n 's/^cluster = \["\(.*\)>=\(.*\)"]/\1==\2/p' pyproject.toml >> .venv-oldest/pins
	.venv-oldest/bin/pip install --quiet --constraint .venv-oldest/pins --editable '.[test]'
	.venv-oldest/bin/pytest -q -n 2 --dist worksteal

docs: .venv-docs/installed
	rm -rf out/pages && mkdir -p out/pages
	cp -r README.md CONTRIBUTING.md CITATION.cff LICENSE docs examples out/pages
	.venv-docs/bin/mkdocs build
	@echo "Wrote out/site/index.html"

# Runs the notebook, and stores its outputs in it.
notebook: .venv-docs/installed
	.venv-docs/bin/jupyter nbconvert --execute --inplace --ExecutePreprocessor.record_timing=False \
		docs/getting_started.ipynb

benchmarks: .venv-benchmarks/installed
	OMP_NUM_THREADS=1 .venv-benchmarks/bin/python benchmarks/run.py $(PARTS)

circuits: .venv-demo/installed
	.venv-demo/bin/sinter-pcwd gen --L 1 2 3 --p 0.04 0.07 0.1 --out circuits
	.venv-demo/bin/sinter-pcwd gen --code triangular-666 --d 5 --p 0.1 --out circuits
	.venv-demo/bin/sinter-pcwd gen --code triangular-488 --d 5 --p 0.02 --rounds d --out circuits

.venv-test/installed: EXTRAS = [test]
.venv-docs/installed: EXTRAS = [docs]
.venv-benchmarks/installed: EXTRAS = [benchmarks,cluster]
.venv-%/installed: pyproject.toml hook/_sinter_pcwd_hook.py $(wildcard hook/sinter_pcwd.*)
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --prefer-binary --editable '.$(EXTRAS)'
	touch $@
