# Tools are installed into .tools at pinned versions, outside go.mod.
TOOLS := $(CURDIR)/.tools
export PATH := $(TOOLS):$(PATH)
INSTALL := GOBIN=$(TOOLS) CGO_ENABLED=0 go install
COMETBFT := v0.40.1
# The Cosmos SDK example is a Go module of its own.
COSMOS := app-example/cosmos
COSMJS := $(COSMOS)/e2e/cosmjs

.PHONY: build localnet test build-cosmos cosmos test-cosmos lint proto clean

build:
	CGO_ENABLED=0 go build -o bin/lifefin ./cmd/lifefin

localnet: build
	bin/lifefin localnet

# The end-to-end tests run against stock CometBFT's tools.
test: $(TOOLS)/cometbft $(TOOLS)/abci-cli
	CGO_ENABLED=0 go test -timeout 10m ./...

build-cosmos: build
	cd $(COSMOS) && CGO_ENABLED=0 go build -o $(CURDIR)/bin/ ./cmd/...

cosmos: build-cosmos
	bin/cosmos-localnet

# The tests run the programs in bin, which the go command's cache of results cannot see.
test-cosmos: build-cosmos $(COSMJS)/node_modules
	cd $(COSMOS) && CGO_ENABLED=0 go test -count=1 -timeout 20m ./...

.PHONY: test-planted campaign paper
test-planted:
	CGO_ENABLED=0 go test -tags planted -timeout 15m -run TestPlantedBugsAreCaught -v ./consensus/sim

campaign: build
	GOGC=400 bin/lifefin sim --scenario random --seed 1 --seeds 20000

paper: build
	bin/lifefin sim paper docs/figures

# The race detector needs a C compiler, and slows a whole chain tenfold. So of those tests it gets a
# set that takes each path once; RACE_CHAINS=. runs them all.
RACE := ./abci/internal/app ./abci/internal/exchange ./consensus/internal/disk ./internal/seglog ./internal/p2p ./mempool ./rpc/...
RACE_CHAINS ?= ValidatorsAgree|ValidatorsJoinAndLeave|RunOnceAfterAPowerCut|LearnsEachFate|MissedEpochs|AppOnce|AppComesAndGoes|FallbacksAlone
FUZZTIME ?= 2m

.PHONY: test-race fuzz test-crashes test-faults soak
test-race:
	CGO_ENABLED=1 go test -race -timeout 15m $(RACE)
	CGO_ENABLED=1 go test -race -timeout 30m -run '$(RACE_CHAINS)' ./abci

# One target at a time, on every core. A finding is written to its package's testdata.
fuzz:
	grep -r --include '*_test.go' -o '^func Fuzz[A-Za-z0-9]*' . | sort | while IFS=': ' read -r file _ name; do \
		CGO_ENABLED=0 go test -run '^$$' -fuzz "^$$name$$" -fuzztime $(FUZZTIME) $$(dirname $$file) || exit 1; \
	done

test-crashes:
	CGO_ENABLED=0 go test -count=1 -timeout 1h -run 'EachPersistencePoint|EachPoint|WholeOrNot' ./abci ./abci/internal/store -crash.stride 1
	CGO_ENABLED=0 go test -count=1 -timeout 1h -run KillsLoseNothing ./internal/e2e -kills 100

test-faults:
	CGO_ENABLED=0 go test -count=1 -timeout 1h -run Resume ./internal/node -loss.rounds 5
	CGO_ENABLED=0 go test -count=1 -timeout 1h -v ./consensus/internal/floodtest -flood.blocks 100 -flood.mib 4000
	CGO_ENABLED=0 go test -count=1 -timeout 1h -v -run 'Linearizable|LargeGenesis' ./internal/e2e -linearizable.faults 20 -genesis.mb 200

soak: build
	bin/lifefin bench soak

.PHONY: bench bench-cosmos bench-scale test-pruning bench-sync
bench: build $(TOOLS)/cometbft $(TOOLS)/abci-cli
	bin/lifefin bench compare

bench-cosmos: build-cosmos $(TOOLS)/cometbft
	test -d bin/sdk || bin/cosmos-bench -o bin/sdk
	bin/lifefin bench compare --only sdk --sdk bin/sdk --cosmosd bin/cosmosd

bench-scale:
	CGO_ENABLED=0 go test -run '^$$' -bench RoundCost -benchtime 1x -timeout 20m ./consensus/sim

test-pruning:
	CGO_ENABLED=0 go test -count=1 -timeout 20m -run TestDiskUseLevelsOff -v ./abci -prune.blocks 10000

# Each chain grows for 10 seconds; times_faster is how much faster a new node then fetches it.
bench-sync:
	CGO_ENABLED=0 go test -run '^$$' -bench BlockSync -benchtime 100x ./abci

lint: $(TOOLS)/golangci-lint
	CGO_ENABLED=0 go build ./...
	CGO_ENABLED=0 go vet ./...
	CGO_ENABLED=0 golangci-lint run ./...
	cd $(COSMOS) && CGO_ENABLED=0 golangci-lint run ./...

# Generated code is committed; run this after changing a .proto file.
proto: $(TOOLS)/buf $(TOOLS)/protoc-gen-gogofaster $(TOOLS)/protoc-gen-go $(TOOLS)/protoc-gen-go-grpc $(TOOLS)/protoc-gen-grpc-gateway
	for template in $$(git ls-files -co --exclude-standard '*buf.gen.yaml'); do \
		(cd $$(dirname $$template) && buf generate) || exit 1; \
	done

clean:
	rm -rf bin .tools $(COSMJS)/node_modules

$(COSMJS)/node_modules: $(COSMJS)/package-lock.json
	@command -v npm >/dev/null || { echo "The CosmJS test needs Node.js 20.19 or later, with npm."; exit 1; }
	cd $(COSMJS) && npm ci --ignore-scripts --no-audit --no-fund
	touch $@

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
