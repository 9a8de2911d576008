# `make help` lists the targets. Tools install themselves under .cache, at the
# versions pinned here.

APIDIFF       := golang.org/x/exp/cmd/apidiff@v0.0.0-20261121134650-e1094eeca1b5
BUF           := github.com/bufbuild/buf/cmd/buf@v1.75.0
GOLANGCI_LINT := github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
GRPCURL       := github.com/fullstorydev/grpcurl/cmd/grpcurl@v1.9.4
OPENAPI       := github.com/grpc-ecosystem/grpc-gateway/v2/protoc-gen-openapiv2@v2.34.0
PROTOC_GO     := google.golang.org/protobuf/cmd/protoc-gen-go@v1.36.12
PROTOC_GRPC   := google.golang.org/grpc/cmd/protoc-gen-go-grpc@v1.6.2

# The releases, oldest first, and the records of the last one's API.
RELEASES   := f5fc190 241374b
PROTO_API  := proto/released.binpb
GO_API     := tests/released/go.apidiff
PYTHON_API := tests/released/python.json

PYTHON      ?= python3
GOTESTFLAGS ?=
FUZZTIME    ?= 30s
TABLES      ?=
VERSION     ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)
PLATFORMS   ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64 windows/arm64

DIST      := dist
TOOLS     := .cache/tools
VENV      := .cache/venv
BENCH_ENV := .cache/bench-venv
HTTP_ENV  := .cache/http-venv
KATIB     := .cache/katib
POSTGRES  := .cache/postgres
MODULE    := github.com/repel-dpp/repel
MODULES   := . deploy/check $(wildcard internal/*/_asm)
THREADED  := ./server/... ./cmd/repel ./cmd/repel/internal/katib ./client ./tests/robustness ./sampler/internal/chol
REFERENCES := Figure2|Conditionals|FreshFactorisation|Kriging
ARM64_TEST = GOARCH=arm64 go test -count=1 -trimpath -exec qemu-aarch64 $(GOTESTFLAGS)
GO_BUILD   = CGO_ENABLED=0 go build -ldflags '-s -w -X main.version=$(VERSION)'

# Builds a release in the temporary directory $$old.
CHECK_OUT = old=$$(mktemp -d); trap 'rm -rf "$$old"' EXIT; git archive $(1) | tar -x -C "$$old"; \
	CGO_ENABLED=0 go build -C "$$old" -o repel ./cmd/repel; export REPEL_RELEASED="$$old/repel"

# The tests and benchmarks that start a server run this binary.
export REPEL_BINARY := $(CURDIR)/bin/repel
export PATH         := $(CURDIR)/$(TOOLS):$(PATH)

.DEFAULT_GOAL := help
.NOTPARALLEL:
.PHONY: help build demo test dist clean test-go test-python test-race test-purego test-arm64 \
	test-wheel test-grpcurl test-http test-browser test-katib test-deploy test-image test-robustness test-released fuzz postgres-start postgres-stop \
	lint lint-go lint-python lint-proto check-api check-cross check-tidy check-generated \
	generate record-api bench bench-go bench-python bench-corners bench-designs bench-optimize bench-outcomes bench-campaigns bench-learn bench-page bench-quadrature bench-memory bench-released bench-arm64 figures

help:
	@awk -F ':.*## ' '/^##@/ { printf "\n%s\n", substr($$0, 5) } \
		/^[a-z-]+:.*## / { printf "  %-16s %s\n", $$1, $$2 }' Makefile

##@ Use

build: ## Build bin/repel
	$(GO_BUILD) -o bin/repel ./cmd/repel

demo: build ## Start a server, trade two objectives off over a stream, show the Pareto front and the latency metric
	go run ./internal/demo

test: test-go test-python ## Run the Go and Python tests

dist: $(VENV)/installed ## Build static binaries, wheels and their checksums in dist/
	rm -rf $(DIST)
	@set -e; for p in $(PLATFORMS); do \
		export GOOS=$${p%/*} GOARCH=$${p#*/}; \
		out=$(DIST)/repel-$$GOOS-$$GOARCH$$(go env GOEXE); echo $$out; \
		$(GO_BUILD) -trimpath -o $$out ./cmd/repel; \
		REPEL_VERSION=$(VERSION) $(VENV)/bin/pip wheel $(PIP_FLAGS) --no-deps --wheel-dir $(DIST) .; \
	done
	$(VENV)/bin/pip wheel $(PIP_FLAGS) --no-deps --wheel-dir $(DIST) ./client/python
	cd $(DIST) && $$(command -v sha256sum || echo shasum -a 256) repel* > SHA256SUMS

clean: postgres-stop ## Remove binaries and installed tools
	rm -rf bin dist .cache

##@ Test

test-go: build ## The Go tests, with a temporary PostgreSQL if one is installed
	tests/postgres.sh with go test -count=1 $(GOTESTFLAGS) ./...

test-python: build $(VENV)/installed ## The Python client's tests, against bin/repel
	$(VENV)/bin/pytest -q -rfEs client/python

# Most tests of package sampler are statistical, and would take minutes.
test-race: build ## The packages that have threads, under the race detector; of package sampler, the tests of threads and cancellation
	tests/postgres.sh with go test -count=1 -race $(GOTESTFLAGS) $(THREADED)
	go test -count=1 -race $(GOTESTFLAGS) -run 'Threads|Campaign|Cancel' ./sampler

# The plain kernels of thinning give the same bits as the vector ones, so the sampler's statistical tests need not run twice.
test-purego: ## The numeric packages without assembly
	go test -count=1 -tags purego $(GOTESTFLAGS) ./internal/... ./kernels/... ./sampler/internal/...
	go test -count=1 -tags purego $(GOTESTFLAGS) -run '$(REFERENCES)' ./sampler

# Emulated arithmetic is a hundred times slower, so of the larger packages only the checks against references run.
test-arm64: ## The numeric tests with NEON, under qemu-user
	$(ARM64_TEST) ./internal/vec ./internal/dd ./kernels $(addprefix ./sampler/internal/,axis gram proposal quadrature stationary)
	$(ARM64_TEST) -run '$(REFERENCES)' ./sampler $(addprefix ./sampler/internal/,chol invcdf surrogate)

test-wheel: $(VENV)/installed ## Install this platform's wheel, and from a git URL, where there is no Go
	$(MAKE) --no-print-directory dist DIST=.cache/dist PLATFORMS=$$(go env GOOS)/$$(go env GOARCH)
	REPEL_DIST=$(CURDIR)/.cache/dist $(VENV)/bin/pytest -q -rfEs tests/wheel

test-grpcurl: build $(TOOLS)/grpcurl ## Open a session and draw with grpcurl, without a proto file
	go test -count=1 -tags grpcurl $(GOTESTFLAGS) ./tests/grpcurl

test-http: build $(HTTP_ENV)/installed ## The manual's loop with curl and jq, and Schemathesis on the OpenAPI description
	PATH=$(CURDIR)/$(HTTP_ENV)/bin:$$PATH go test -count=1 -tags http $(GOTESTFLAGS) ./tests/http

test-browser: build ## The page in headless Chromium, which must be on the path
	go test -count=1 -tags browser $(GOTESTFLAGS) ./tests/browser

test-katib: build $(VENV)/installed $(KATIB)/installed ## Drive `repel katib` with Katib's own Python stubs (Linux)
	PYTHONPATH=$(KATIB) $(VENV)/bin/pytest -q -s -rfEs tests/katib

test-deploy: build ## Validate deploy/ and test the alert rules (needs promtool)
	go test -C deploy/check -count=1 $(GOTESTFLAGS) .

test-image: ## Build and run the image, and scrape it (needs root, buildah, prometheus)
	go test -C deploy/check -count=1 -timeout 20m -tags image -run TestImage -v .

test-robustness: build ## The long run of tests/robustness: 2,000 kills, 30 replica faults and a soak, in half an hour
	go test -count=1 -timeout 60m -v ./tests/robustness -kills 2000 -faults 30 -soak 5m

test-released: build $(VENV)/installed ## Each release's Python tests and command line against this server, and today's against the first's (needs git history)
	set -e; for release in $(RELEASES); do ($(call CHECK_OUT,$$release); \
		cp tests/released/test_cli.py "$$old/client/python/tests"; $(VENV)/bin/pytest -q -rfEs "$$old/client/python"); done
	set -e; $(call CHECK_OUT,$(firstword $(RELEASES))); \
		REPEL_CURRENT=$(REPEL_BINARY) REPEL_BINARY="$$old/repel" PYTHONPATH=client/python/tests \
		$(VENV)/bin/pytest -q -rfEs -c client/python/pyproject.toml -p conftest tests/released/test_older_server.py

fuzz: ## Fuzz the requests, the stored records and the parsers, each for FUZZTIME
	set -e; git grep -Eo '^func Fuzz[A-Za-z]+' -- '*_test.go' | while IFS=': ' read -r file _ name; do \
		go test -run '^$$' -fuzz "^$$name\$$" -fuzztime $(FUZZTIME) ./$${file%/*}; \
	done

postgres-start: ## Start PostgreSQL on a spare loopback port and print its URL
	@mkdir -p .cache && test -d $(POSTGRES) || ln -sfn "$$(mktemp -d)" $(POSTGRES)
	@tests/postgres.sh start "$$(readlink $(POSTGRES))"

postgres-stop: ## Stop it and delete its data
	@test ! -d $(POSTGRES) || tests/postgres.sh remove "$$(readlink $(POSTGRES))"
	@rm -f $(POSTGRES)

##@ Check

lint: lint-go lint-python lint-proto check-api ## Run all linters, and check the released API

lint-go: $(TOOLS)/golangci-lint ## go vet and golangci-lint, formatting included
	set -e; for m in $(MODULES); do go vet -C $$m -tags browser,grpcurl,http,image ./...; done
	set -e; for m in $(MODULES); do (cd $$m && golangci-lint run ./...); done

lint-python: $(VENV)/installed ## ruff on all Python, mypy on the client's source
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	cd client/python && ../../$(VENV)/bin/mypy

lint-proto: $(TOOLS)/buf ## buf lint, formatting included
	$(TOOLS)/buf lint
	$(TOOLS)/buf format --diff --exit-code

# apidiff succeeds whatever it finds, so its output decides.
check-api: $(TOOLS)/buf $(TOOLS)/apidiff $(VENV)/installed ## Fail if a released name of the API, Go or Python is broken
	$(TOOLS)/buf breaking --against $(PROTO_API)
	$(TOOLS)/apidiff -m -incompatible $(GO_API) $(MODULE) > .cache/apidiff.txt 2>&1 || { cat .cache/apidiff.txt; exit 1; }
	@! grep -v '^Ignoring internal package' .cache/apidiff.txt
	$(VENV)/bin/python tests/released/python_api.py check client/python/src $(PYTHON_API)

check-cross: ## Build and vet for arm64
	GOARCH=arm64 go build -trimpath ./...
	GOARCH=arm64 go vet -trimpath ./...

check-tidy: ## Fail if a go.mod or go.sum is untidy
	set -e; for m in $(MODULES); do go mod tidy -C $$m -diff; done

check-generated: ## Fail if generating changes any file
	@before=$$($(TREE_HASH)) && $(MAKE) --no-print-directory generate && \
		git --no-pager diff --exit-code --stat $$before $$($(TREE_HASH)) || \
		{ echo 'Generated code is stale: run make generate and commit.' >&2; exit 1; }

# Hashes the files as they are now, through an index of its own.
TREE_HASH = export GIT_INDEX_FILE=$$(mktemp -u); git add -A proto cmd client/python internal server/internal && \
	git write-tree; rm -f $$GIT_INDEX_FILE

##@ Generate

generate: $(TOOLS)/buf $(TOOLS)/protoc-gen-go $(TOOLS)/protoc-gen-go-grpc $(TOOLS)/protoc-gen-openapiv2 ## Regenerate the stubs, the OpenAPI description and the assembly
	$(TOOLS)/buf generate
	PYTHON=$(PYTHON) client/python/generate.sh
	set -e; for m in $(MODULES); do go generate -C $$m ./...; done

record-api: $(TOOLS)/buf $(TOOLS)/apidiff $(VENV)/installed ## At a release: record today's names as those that must not break
	$(TOOLS)/buf build --exclude-source-info --exclude-path proto/repel/katib -o $(PROTO_API)
	GOFLAGS=-trimpath $(TOOLS)/apidiff -m -w $(GO_API) $(MODULE)
	$(VENV)/bin/python tests/released/python_api.py record client/python/src $(PYTHON_API)

figures: ## Redraw docs/figures
	go run ./docs/figures

##@ Measure

bench: bench-python bench-go bench-memory ## Run the benchmarks of speed and memory

bench-python: $(BENCH_ENV)/installed ## Speed beside OpenBLAS, NumPy and DPPy
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BENCH_ENV)/bin/python bench/speed.py

bench-corners: $(BENCH_ENV)/installed ## The slowest of 400 unusual requests
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BENCH_ENV)/bin/python bench/corners.py

bench-designs: build $(BENCH_ENV)/installed ## Designs beside Sobol, SciPy's optimised Latin hypercube and MaxPro
	$(BENCH_ENV)/bin/python bench/designs.py

bench-optimize: build $(BENCH_ENV)/torch ## Goals beside Optuna, BayBE, CMA-ES and the last release (needs git history); TABLES may name CSV files of experiments, as FILE[:COLUMN=DESCRIPTORS,...]
	set -e; $(call CHECK_OUT,$(lastword $(RELEASES))); $(BENCH_ENV)/bin/python bench/optimize.py --tables $(TABLES)

bench-outcomes: build $(BENCH_ENV)/torch ## Several outcomes beside Optuna and BoTorch; TABLES may name CSV files of experiments, as FILE:max,min
	PATH=$(CURDIR)/$(BENCH_ENV)/bin:$$PATH $(BENCH_ENV)/bin/python bench/outcomes.py --tables $(TABLES)

bench-campaigns: build $(BENCH_ENV)/torch ## Awkward campaigns beside random search and TPE, with the worst
	$(BENCH_ENV)/bin/python bench/campaigns.py

bench-learn: build $(BENCH_ENV)/installed ## The goal learn beside Sobol, and how honest the errors are; TABLES may name CSV files with repeated runs
	$(BENCH_ENV)/bin/python bench/learn.py --repeats $(TABLES)

bench-page: build $(BENCH_ENV)/installed ## The time and size of a page, and what its watchers cost a worker
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BENCH_ENV)/bin/python bench/page.py

bench-quadrature: build $(BENCH_ENV)/installed ## Integrate beside Sobol and Monte Carlo
	$(BENCH_ENV)/bin/python bench/quadrature.py

bench-go: ## Finite rank, the sweeps of joint, removals, and the server's round trips
	go test -run '^$$' -bench 'FiniteRank|Sweeps|DrawAndRemove' -benchtime 1x -timeout 30m ./sampler
	tests/postgres.sh with go test -run '^$$' -bench . -benchtime 10x -timeout 30m ./server

bench-memory: build ## The server's peak resident memory (Linux)
	go test -run '^$$' -bench . -benchtime 1x -timeout 30m ./tests/robustness

bench-released: build ## The streamed round trip beside the last release's (needs git history)
	set -e; $(call CHECK_OUT,$(lastword $(RELEASES))); go test -run '^$$' -bench . -benchtime 40x ./tests/released

bench-arm64: ## The instructions that the kernels take on arm64 (needs qemu-user)
	bench/arm64.sh

# Tools. With a warm build cache, installing one only links it.

$(TOOLS)/apidiff:            PACKAGE := $(APIDIFF)
$(TOOLS)/buf:                PACKAGE := $(BUF)
$(TOOLS)/golangci-lint:      PACKAGE := $(GOLANGCI_LINT)
$(TOOLS)/grpcurl:            PACKAGE := $(GRPCURL)
$(TOOLS)/protoc-gen-go:      PACKAGE := $(PROTOC_GO)
$(TOOLS)/protoc-gen-go-grpc: PACKAGE := $(PROTOC_GRPC)
$(TOOLS)/protoc-gen-openapiv2: PACKAGE := $(OPENAPI)
$(TOOLS)/%: Makefile
	GOBIN=$(CURDIR)/$(TOOLS) go install $(PACKAGE)
	@touch $@

PIP_FLAGS := --quiet --disable-pip-version-check

$(VENV)/installed:      client/python/requirements/test.txt
$(BENCH_ENV)/installed: bench/requirements.txt
$(HTTP_ENV)/installed:  tests/http/requirements.txt
$(VENV)/installed $(BENCH_ENV)/installed $(HTTP_ENV)/installed:
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/pip install $(PIP_FLAGS) --no-compile --requirement $^
	@touch $@

$(KATIB)/installed: tests/katib/requirements.txt | $(VENV)/installed
	rm -rf $(@D)
	$(VENV)/bin/pip install $(PIP_FLAGS) --no-compile --no-deps --target $(@D) --requirement $<
	@touch $@

# PyTorch takes gigabytes, so only the benchmarks that need it install it.
$(BENCH_ENV)/torch: bench/requirements-torch.txt $(BENCH_ENV)/installed
	$(@D)/bin/pip install $(PIP_FLAGS) --no-compile --requirement $<
	@touch $@
