version: "2"
run:
  tests: true
  build-tags: [planted, install]
  timeout: 15m
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - forbidigo
    - gocritic
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usetesting
  settings:
    depguard:
      # Each rule lists all that its files may import of this module. An entry is a prefix, unless it ends in $.
      rules:
        # The parts. Each may import only those below it: rpc, abci, mempool, consensus, and the foundation.
        consensus:
          <<: &listed
            list-mode: lax
            deny: [{ pkg: github.com/lifefin/lifefin, desc: see docs/architecture.md and the lists in .golangci.yml }]
          files: ["${config-path}/consensus/**", "!$test"]
          allow:
            - github.com/lifefin/lifefin/consensus
            - github.com/lifefin/lifefin/internal/base/dagview$
            - github.com/lifefin/lifefin/internal/base/invalid$
            - github.com/lifefin/lifefin/internal/base/kv$
            - github.com/lifefin/lifefin/internal/base/seglog$
            - github.com/lifefin/lifefin/internal/base/watch$
        mempool:
          <<: *listed
          files: ["${config-path}/mempool/**", "!$test"]
          allow:
            - github.com/lifefin/lifefin/mempool/internal/
            - github.com/lifefin/lifefin/consensus$
            - github.com/lifefin/lifefin/internal/base/invalid$
            - github.com/lifefin/lifefin/internal/base/seglog$
            - github.com/lifefin/lifefin/internal/base/tally$
            - github.com/lifefin/lifefin/internal/base/varint$
            - github.com/lifefin/lifefin/internal/base/watch$
        abci:
          <<: *listed
          files: ["${config-path}/abci/**", "!$test"]
          allow:
            - github.com/lifefin/lifefin/abci/internal/
            - github.com/lifefin/lifefin/consensus$
            - github.com/lifefin/lifefin/mempool$
            - github.com/lifefin/lifefin/internal/base/dagview$
            - github.com/lifefin/lifefin/internal/base/invalid$
            - github.com/lifefin/lifefin/internal/base/kv$
            - github.com/lifefin/lifefin/internal/base/seglog$
            - github.com/lifefin/lifefin/internal/base/stall$
            - github.com/lifefin/lifefin/internal/base/tally$
            - github.com/lifefin/lifefin/internal/base/varint$
            - github.com/lifefin/lifefin/internal/base/watch$
            - github.com/lifefin/lifefin/internal/base/vfs$
            - github.com/lifefin/lifefin/internal/base/rules$
        rpc:
          <<: *listed
          files: ["${config-path}/rpc/**", "!$test"]
          allow:
            - github.com/lifefin/lifefin/rpc/
            - github.com/lifefin/lifefin/abci$
            - github.com/lifefin/lifefin/consensus$
            - github.com/lifefin/lifefin/mempool$
            - github.com/lifefin/lifefin/internal/base/dagview$
            - github.com/lifefin/lifefin/internal/base/kv$
            - github.com/lifefin/lifefin/internal/base/seglog$
            - github.com/lifefin/lifefin/internal/base/version$
            - github.com/lifefin/lifefin/internal/base/vfs$
            - github.com/lifefin/lifefin/internal/base/rules$
            - github.com/lifefin/lifefin/internal/base/watch$

        # A client that imports the API gets nothing else.
        api:
          <<: *listed
          files: ["${config-path}/rpc/lifefinv1/**", "!$test"]

        # An app speaks nothing but ABCI.
        apps:
          <<: *listed
          files: ["${config-path}/app-example/**", "!$test"]
          allow:
            - github.com/lifefin/lifefin/app-example/
            - github.com/lifefin/lifefin/internal/base/kv$
            - github.com/lifefin/lifefin/internal/base/seglog$
        examples:
          <<: *listed
          files: ["${config-path}/examples/**", "!$test"]
          allow:
            - github.com/lifefin/lifefin/consensus$
            - github.com/lifefin/lifefin/rpc/lifefinv1$

        # Around the parts. Only node runs them together: config holds their settings, and metrics reads their figures.
        node:
          <<: *listed
          files: ["${config-path}/internal/node/*.go", "!$test"]
          allow:
            - github.com/lifefin/lifefin/abci$
            - github.com/lifefin/lifefin/app-example/kvstore$
            - github.com/lifefin/lifefin/consensus$
            - github.com/lifefin/lifefin/mempool$
            - github.com/lifefin/lifefin/rpc$
            - github.com/lifefin/lifefin/rpc/jsonrpc$
            - github.com/lifefin/lifefin/rpc/lifefinv1$
            - github.com/lifefin/lifefin/internal/node/config$
            - github.com/lifefin/lifefin/internal/base/invalid$
            - github.com/lifefin/lifefin/internal/node/metrics$
            - github.com/lifefin/lifefin/internal/base/p2p$
            - github.com/lifefin/lifefin/internal/base/watch$
            - github.com/lifefin/lifefin/internal/base/version$
            - github.com/lifefin/lifefin/internal/base/rules$
        config:
          <<: *listed
          files: ["${config-path}/internal/node/config/**", "!$test"]
          allow:
            - github.com/lifefin/lifefin/abci$
            - github.com/lifefin/lifefin/app-example/kvstore$
            - github.com/lifefin/lifefin/consensus$
            - github.com/lifefin/lifefin/mempool$
            - github.com/lifefin/lifefin/rpc/jsonrpc$
            - github.com/lifefin/lifefin/internal/base/p2p$
            - github.com/lifefin/lifefin/internal/base/rules$
        metrics:
          <<: *listed
          files: ["${config-path}/internal/node/metrics/**", "!$test"]
          allow:
            - github.com/lifefin/lifefin/abci$
            - github.com/lifefin/lifefin/consensus$
            - github.com/lifefin/lifefin/internal/base/p2p$
            - github.com/lifefin/lifefin/internal/base/stall$
            - github.com/lifefin/lifefin/internal/base/tally$
            - github.com/lifefin/lifefin/internal/base/version$
        rules:
          <<: *listed
          files: ["${config-path}/internal/base/rules/**", "!$test"]
          allow:
            - github.com/lifefin/lifefin/consensus$
        p2p:
          <<: *listed
          files: ["${config-path}/internal/base/p2p/**", "!$test"]
          allow:
            - github.com/lifefin/lifefin/consensus$

        # The shared helpers know none of the parts.
        helpers:
          <<: *listed
          files: ["${config-path}/internal/{base,node/tune,tools/plot,tests}/**", "!${config-path}/internal/base/{p2p,rules}/**", "!$test"]
          allow:
            - github.com/lifefin/lifefin/internal/base/seglog$
            - github.com/lifefin/lifefin/internal/base/vfs$

        # The tools behind the commands.
        client:
          <<: *listed
          files: ["${config-path}/internal/tools/client/**", "!$test"]
          allow:
            - github.com/lifefin/lifefin/rpc/lifefinv1$
        doctor:
          <<: *listed
          files: ["${config-path}/internal/tools/doctor/**", "!$test"]
          allow:
            - github.com/lifefin/lifefin/consensus$
            - github.com/lifefin/lifefin/rpc/lifefinv1$
            - github.com/lifefin/lifefin/internal/tools/client$
            - github.com/lifefin/lifefin/internal/node/config$
            - github.com/lifefin/lifefin/internal/node$
            - github.com/lifefin/lifefin/internal/base/p2p$
            - github.com/lifefin/lifefin/internal/base/watch$
            - github.com/lifefin/lifefin/internal/base/seglog$
            - github.com/lifefin/lifefin/internal/base/vfs$
            - github.com/lifefin/lifefin/internal/base/rules$
        localnet:
          <<: *listed
          files: ["${config-path}/internal/tools/localnet/**", "!$test"]
          allow:
            - github.com/lifefin/lifefin/consensus$
            - github.com/lifefin/lifefin/consensus/sim$
            - github.com/lifefin/lifefin/internal/node/config$
            - github.com/lifefin/lifefin/internal/node$
            - github.com/lifefin/lifefin/internal/base/p2p$
            - github.com/lifefin/lifefin/internal/base/watch$
        bench:
          <<: *listed
          files: ["${config-path}/internal/tools/bench/**", "!$test"]
          allow:
            - github.com/lifefin/lifefin/consensus$
            - github.com/lifefin/lifefin/mempool$
            - github.com/lifefin/lifefin/rpc/lifefinv1$
            - github.com/lifefin/lifefin/internal/tools/bench
            - github.com/lifefin/lifefin/internal/tools/client$
            - github.com/lifefin/lifefin/internal/node/config$
            - github.com/lifefin/lifefin/internal/base/p2p$
            - github.com/lifefin/lifefin/internal/base/watch$
            - github.com/lifefin/lifefin/internal/tools/plot$
        experiments:
          <<: *listed
          files: ["${config-path}/internal/tools/experiments/**", "!$test"]
          allow:
            - github.com/lifefin/lifefin/consensus$
            - github.com/lifefin/lifefin/consensus/sim$
            - github.com/lifefin/lifefin/internal/tools/plot$

        # Flags and printing, so no peer or storage library. CometBFT is here to print its version, and keys in its form.
        cmd:
          list-mode: strict
          files: ["${config-path}/cmd/**", "!$test"]
          allow:
            - github.com/lifefin/lifefin/abci$
            - github.com/lifefin/lifefin/consensus$
            - github.com/lifefin/lifefin/consensus/sim$
            - github.com/lifefin/lifefin/rpc/lifefinv1$
            - github.com/lifefin/lifefin/internal/tools/bench
            - github.com/lifefin/lifefin/internal/tools/client$
            - github.com/lifefin/lifefin/internal/node/config$
            - github.com/lifefin/lifefin/internal/base/dagview$
            - github.com/lifefin/lifefin/internal/tools/doctor$
            - github.com/lifefin/lifefin/internal/tools/experiments$
            - github.com/lifefin/lifefin/internal/tools/localnet$
            - github.com/lifefin/lifefin/internal/node$
            - github.com/lifefin/lifefin/internal/base/p2p$
            - github.com/lifefin/lifefin/internal/base/watch$
            - github.com/lifefin/lifefin/internal/tools/plot$
            - github.com/lifefin/lifefin/internal/base/rules$
            - github.com/lifefin/lifefin/internal/node/tune$
            - github.com/lifefin/lifefin/internal/base/version$
            - $gostd
            - github.com/cometbft/cometbft/crypto/ed25519$
            - github.com/cometbft/cometbft/libs/json$
            - github.com/cometbft/cometbft/version$
            - github.com/spf13/
            - golang.org/x/sys/unix$
            - google.golang.org/protobuf/
        a-new-package-needs-a-rule:
          <<: *listed
          files:
            - "!$test"
            - "!${config-path}/{abci,app-example,cmd,consensus,examples,mempool,rpc}/**"
            - "!${config-path}/internal/{base,tests}/**"
            - "!${config-path}/internal/node/{*.go,config/**,metrics/**,tune/**}"
            - "!${config-path}/internal/tools/{bench,client,doctor,experiments,localnet,plot}/**"

        # It has only tests, which drive the rules with no core around them.
        exhaustive:
          <<: *listed
          files: ["${config-path}/consensus/internal/exhaustive/**"]
          allow:
            - github.com/lifefin/lifefin/consensus/internal/committee$
            - github.com/lifefin/lifefin/consensus/internal/dag$
            - github.com/lifefin/lifefin/consensus/internal/leaders$
            - github.com/lifefin/lifefin/consensus/internal/mysticeti$
            - github.com/lifefin/lifefin/consensus/internal/outbox$
            - github.com/lifefin/lifefin/consensus/internal/sailfish$
            - github.com/lifefin/lifefin/consensus/internal/wire$

        only-kv-opens-goleveldb:
          files: ["!${config-path}/internal/base/kv/**"]
          deny: [{ pkg: github.com/syndtr/goleveldb, desc: use internal/base/kv }]

        # Within abci. Only the wiring names a way of making blocks, and the executor does not know where they come from.
        blocks-are-made-behind-an-interface:
          files: ["${config-path}/abci/internal/**", "!${config-path}/abci/internal/merge/**"]
          deny: [{ pkg: github.com/lifefin/lifefin/abci/internal/merge, desc: use epoch.Maker }]
        execution-knows-no-epochs:
          files: ["${config-path}/abci/internal/{certify,execute,history,misbehavior,session}/**"]
          deny: [{ pkg: github.com/lifefin/lifefin/abci/internal/epoch, desc: the epochs drive these parts }]

        # These hold for tests as well.
        consensus-knows-no-abci:
          files: ["${config-path}/consensus/**"]
          deny:
            - { pkg: github.com/cometbft, desc: consensus orders opaque payloads }
            - { pkg: github.com/lifefin/lifefin/abci, desc: consensus orders opaque payloads }
            - { pkg: github.com/lifefin/lifefin/mempool, desc: consensus orders opaque payloads }
        the-mempool-needs-no-chain:
          files: ["${config-path}/mempool/**"]
          deny: [{ pkg: github.com/lifefin/lifefin/abci, desc: it sees the app and the blocks through interfaces }]
        nothing-flows-back-to-rpc:
          files: ["${config-path}/{abci,consensus,mempool}/**"]
          deny: [{ pkg: github.com/lifefin/lifefin/rpc, desc: a transaction flows one way }]

        # No locks, I/O or randomness. A new package in consensus/internal is pure unless it is named here.
        the-core-is-pure:
          list-mode: strict
          files:
            - "${config-path}/consensus/internal/**"
            - "${config-path}/abci/internal/cut/**"
            - "${config-path}/internal/base/rules/**"
            - "!${config-path}/consensus/internal/{coin,disk,keys}/**"
            - "!$test"
          allow:
            - bytes$
            - cmp$
            - crypto/ed25519$
            - crypto/sha256$
            - encoding/binary$
            - errors$
            - fmt$
            - iter$
            - maps$
            - math$
            - math/bits$
            - slices$
            - sort$
            - strconv$
            - strings$
            - time$
            - github.com/lifefin/lifefin/abci/internal/evidence$
            - github.com/lifefin/lifefin/internal/base/varint$
            - github.com/lifefin/lifefin/consensus$
            - github.com/lifefin/lifefin/consensus/internal/
            - github.com/lifefin/lifefin/internal/base/dagview$
            - github.com/lifefin/lifefin/internal/base/invalid$
            - github.com/lifefin/lifefin/internal/base/rules$
          deny:
            - { pkg: github.com/lifefin/lifefin/consensus/internal/coin, desc: it is passed in }
            - { pkg: github.com/lifefin/lifefin/consensus/internal/disk, desc: it is passed in }
            - { pkg: github.com/lifefin/lifefin/consensus/internal/keys, desc: it is passed in }
        # The same for the pool and the decisions about blocks, which need CometBFT's types too.
        the-chains-decisions-are-pure:
          list-mode: strict
          files:
            - "${config-path}/abci/internal/{evidence,ledger,merge/build,merge/payload}/**"
            - "${config-path}/mempool/internal/pool/**"
            - "!$test"
          allow:
            - bytes$
            - cmp$
            - crypto/sha256$
            - errors$
            - fmt$
            - hash/maphash$
            - maps$
            - math$
            - math/big$
            - math/bits$
            - slices$
            - sort$
            - strings$
            - time$
            - github.com/cometbft/cometbft/abci/types$
            - github.com/cometbft/cometbft/crypto/
            - github.com/cometbft/cometbft/proto/
            - github.com/cometbft/cometbft/types$
            - github.com/cometbft/cometbft/version$
            - github.com/hashicorp/golang-lru/v2/simplelru$
            - github.com/lifefin/lifefin/abci/internal/cut$
            - github.com/lifefin/lifefin/abci/internal/evidence$
            - github.com/lifefin/lifefin/abci/internal/ledger$
            - github.com/lifefin/lifefin/consensus$
            - github.com/lifefin/lifefin/mempool$
            - github.com/lifefin/lifefin/internal/base/rules$
            - github.com/lifefin/lifefin/internal/base/tally$
    forbidigo:
      analyze-types: true
      forbid:
        - pattern: ^time\.(Now|Since|Until|Sleep|After|AfterFunc|Tick|NewTicker|NewTimer)$
          msg: the core has no clock, so time is passed in
        - pattern: ^(fmt\.(Print|Scan).*|print|println)$
          msg: the core does no I/O
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    generated: strict
    rules:
      # forbidigo is for the files of the-core-is-pure.
      - { linters: [forbidigo], path-except: ^(consensus/internal|abci/internal/(cut|evidence|ledger|merge/build|merge/payload)|mempool/internal/pool|internal/base/rules)/ }
      - { linters: [forbidigo], path: '^consensus/internal/(coin|disk|keys)/|_test\.go$' }
formatters:
  enable:
    - gofmt
    - goimports
