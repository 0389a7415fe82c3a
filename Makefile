# `make help` lists the targets: a `##@` line is a heading, and `##` after a target describes it.

# Tools are installed into .tools at pinned versions, outside go.mod.
TOOLS := $(CURDIR)/.tools
export PATH := $(TOOLS):$(PATH)
USER_CGO := $(CGO_ENABLED)
export CGO_ENABLED := 0
INSTALL := GOBIN=$(TOOLS) go install
COMETBFT := v0.40.1
# The Cosmos SDK example is a Go module of its own.
COSMOS := app-example/cosmos
COSMJS := $(COSMOS)/e2e/cosmjs

##@ Build and run
.PHONY: build localnet build-cosmos cosmos dist proto clean help

build: ## Build bin/lifefin
	go build -o bin/lifefin ./cmd/lifefin

localnet: build ## Run four validators with the bundled app
	bin/lifefin localnet

build-cosmos: build ## Build the Cosmos SDK example into bin/
	cd $(COSMOS) && go build -o $(CURDIR)/bin/ ./cmd/...

cosmos: build-cosmos ## Run four validators of that chain
	bin/cosmos-localnet

# Without a tag the version is the commit. Outside git it is empty, and the binary says "devel".
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null)
PLATFORMS ?= linux-amd64 linux-arm64 darwin-amd64 darwin-arm64
DIST ?= dist
# macOS has shasum instead.
SHA256 = $(if $(shell command -v sha256sum 2>/dev/null),sha256sum,shasum -a 256)

dist: ## Build static binaries for Linux and macOS into dist/, with SHA256SUMS
	rm -f "$(DIST)"/lifefin-* "$(DIST)/SHA256SUMS"
	for platform in $(PLATFORMS); do \
		GOOS=$${platform%-*} GOARCH=$${platform#*-} go build -trimpath -o "$(DIST)/lifefin-$$platform" \
			-ldflags "-s -w -X github.com/lifefin/lifefin/internal/base/version.version=$(VERSION)" ./cmd/lifefin || exit 1; \
	done
	cd "$(DIST)" && $(SHA256) lifefin-* >SHA256SUMS

proto: $(addprefix $(TOOLS)/,buf protoc-gen-gogofaster protoc-gen-go protoc-gen-go-grpc protoc-gen-grpc-gateway) ## Generate code after a change to a .proto file
	for template in $$(git ls-files -co --exclude-standard '*buf.gen.yaml'); do \
		(cd $$(dirname $$template) && buf generate) || exit 1; \
	done

clean: ## Remove what was built or installed
	rm -rf bin dist .tools $(COSMJS)/node_modules

help: ## List the targets
	@awk -F ':.*## ' '/^##@ /{print gap substr($$0, 5); gap = "\n"} /^[a-z-]+:.*## /{printf "  %-15s %s\n", $$1, $$2}' Makefile

##@ Check (.ci/run runs these four)
.PHONY: lint test test-planted test-race

lint: $(TOOLS)/golangci-lint ## Build, vet and lint, with the import rules
	go build ./...
	go vet ./...
	$(TOOLS)/golangci-lint run ./...
	cd $(COSMOS) && $(TOOLS)/golangci-lint run ./...

# The end-to-end tests run against stock CometBFT's tools.
test: $(TOOLS)/cometbft $(TOOLS)/abci-cli ## Run the unit, simulator and end-to-end tests
	go test -timeout 10m ./...

test-planted: ## Check that the simulator catches planted bugs
	go test -tags planted -timeout 15m -run TestPlantedBugsAreCaught -v ./consensus/sim

# The race detector slows a whole chain tenfold. So of those tests it gets a set that takes each
# path once; RACE_CHAINS=. runs them all.
RACE := ./mempool ./internal/base/watch ./abci/internal/app ./abci/internal/exchange ./consensus/internal/disk ./internal/base/kv ./internal/base/seglog ./internal/base/p2p ./internal/node/metrics ./rpc/...
RACE_CHAINS ?= ValidatorsAgree|ValidatorsJoinAndLeave|RunOnceAfterAPowerCut|LearnsEachFate|MissedEpochs|AppOnce|AppComesAndGoes|FallbacksAlone

test-race: ## Run the race detector, which needs a C compiler
	CGO_ENABLED=1 go test -race -timeout 15m $(RACE)
	CGO_ENABLED=1 go test -race -timeout 30m -run '$(RACE_CHAINS)' ./abci

##@ Longer tests
.PHONY: test-install test-cosmos test-crashes test-faults test-upgrade test-distance test-pruning test-exhaustive campaign fuzz soak

# Its go install must build as a user's does, with cgo if there is a C compiler.
test-install: ## Run a dist binary, and one from go install, outside the checkout
	CGO_ENABLED=$(USER_CGO) go test -tags install -count=1 -timeout 30m -v ./internal/tests/installtest

# The tests run the programs in bin, which the go command's cache of results cannot see.
test-cosmos: build-cosmos $(COSMJS)/node_modules ## Test a Cosmos SDK chain and its clients
	cd $(COSMOS) && go test -count=1 -timeout 20m ./...

test-crashes: ## Cut the power at each persistence point, and kill processes
	go test -count=1 -timeout 1h -run 'EachPersistencePoint|EachPoint|WholeOrNot' ./abci ./abci/internal/store ./internal/base/kv ./rpc/internal/index ./app-example/kvstore -crash.stride 1
	go test -count=1 -timeout 1h -run KillsLoseNothing ./internal/tests/e2e -kills 100

test-faults: ## Lose messages, flood a validator and check linearizability
	go test -count=1 -timeout 1h -run Resume ./internal/node -loss.rounds 5
	go test -count=1 -timeout 1h -v ./consensus/internal/floodtest -flood.blocks 100 -flood.mib 4000
	go test -count=1 -timeout 1h -v -run 'Linearizable|LargeGenesis' ./internal/tests/e2e -linearizable.faults 20 -genesis.mb 200

FIRST_RELEASE := 5442117

test-upgrade: $(TOOLS)/cometbft $(TOOLS)/abci-cli $(TOOLS)/lifefin-$(FIRST_RELEASE) ## Upgrade a chain of the first release under load
	go test -count=1 -v -run RollingUpgrade ./internal/tests/e2e -released $(TOOLS)/lifefin-$(FIRST_RELEASE)

test-distance: $(TOOLS)/cometbft $(TOOLS)/abci-cli ## Submit to nodes up to 2.5 s away from a busy chain
	go test -count=1 -timeout 1h -v -parallel 1 -run TestADistant ./internal/tests/e2e -distances

test-pruning: ## Check disk use over 10,000 blocks
	go test -count=1 -timeout 20m -run TestDiskUseLevelsOff -v ./abci -prune.blocks 10000

test-exhaustive: ## Check the commit and closing rules on every small DAG
	go test -count=1 -timeout 1h -v ./consensus/internal/exhaustive -exhaustive.full

campaign: build ## Run 50,000 simulator seeds
	GOGC=400 bin/lifefin sim --scenario random --seed 1 --seeds 50000

FUZZTIME ?= 2m

# One target at a time, on every core. A finding is written to its package's testdata.
fuzz: ## Run every fuzz target for FUZZTIME (2m)
	grep -r --include '*_test.go' -o '^func Fuzz[A-Za-z0-9]*' . | sort | while IFS=': ' read -r file _ name; do \
		go test -run '^$$' -fuzz "^$$name$$" -fuzztime $(FUZZTIME) $$(dirname $$file) || exit 1; \
	done

soak: build ## Run 30 minutes of load
	bin/lifefin bench soak

##@ Measure
.PHONY: bench bench-cosmos bench-scale bench-sentries bench-sync paper

bench: build $(TOOLS)/cometbft $(TOOLS)/abci-cli ## Compare with CometBFT
	bin/lifefin bench compare

bench-cosmos: build-cosmos $(TOOLS)/cometbft ## Compare with CometBFT under the Cosmos SDK
	test -d bin/sdk || bin/cosmos-bench -o bin/sdk
	bin/lifefin bench compare --only sdk --sdk bin/sdk --cosmosd bin/cosmosd

bench-scale: ## Measure a round's cost as the committee grows
	go test -run '^$$' -bench RoundCost -benchtime 1x -timeout 20m ./consensus/sim

bench-sentries: build ## Compare latency behind sentries with that of the same nodes all linked
	bin/lifefin bench sentries --protocol mysticeti
	bin/lifefin bench sentries --protocol sailfish

# Each chain grows for 10 seconds; times_faster is how much faster a new node then fetches it.
bench-sync: ## Measure block sync
	go test -run '^$$' -bench BlockSync -benchtime 100x ./abci

paper: build ## Repeat the paper's experiments into docs/figures
	bin/lifefin sim paper docs/figures

# What the targets above install.

$(COSMJS)/node_modules: $(COSMJS)/package-lock.json
	@command -v npm >/dev/null || { echo "The CosmJS test needs Node.js 20.19 or later, with npm."; exit 1; }
	cd $(COSMJS) && npm ci --ignore-scripts --no-audit --no-fund
	touch $@

# This one comes from the checkout's git history.
$(TOOLS)/lifefin-$(FIRST_RELEASE):
	dir=$$(mktemp -d) && trap 'rm -rf "$$dir"' EXIT && git archive -o "$$dir/source.tar" $(FIRST_RELEASE) && \
		cd "$$dir" && tar -xf source.tar && go build -buildvcs=false -o $@ ./cmd/lifefin
$(TOOLS)/cometbft:
	$(INSTALL) github.com/cometbft/cometbft/cmd/cometbft@$(COMETBFT)
$(TOOLS)/abci-cli:
	$(INSTALL) github.com/cometbft/cometbft/abci/cmd/abci-cli@$(COMETBFT)
$(TOOLS)/golangci-lint:
	$(INSTALL) github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
$(TOOLS)/buf:
	$(INSTALL) github.com/bufbuild/buf/cmd/buf@v1.75.0
$(TOOLS)/protoc-gen-gogofaster:
	$(INSTALL) github.com/cosmos/gogoproto/protoc-gen-gogofaster@v1.7.2
$(TOOLS)/protoc-gen-go:
	$(INSTALL) google.golang.org/protobuf/cmd/protoc-gen-go@v1.36.12
$(TOOLS)/protoc-gen-go-grpc:
	$(INSTALL) google.golang.org/grpc/cmd/protoc-gen-go-grpc@v1.6.2
$(TOOLS)/protoc-gen-grpc-gateway:
	$(INSTALL) github.com/grpc-ecosystem/grpc-gateway/v2/protoc-gen-grpc-gateway@v2.34.0 \
		github.com/grpc-ecosystem/grpc-gateway/v2/protoc-gen-openapiv2@v2.34.0
