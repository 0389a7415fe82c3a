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
    - gocritic
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usetesting
  settings:
    depguard:
      rules:
        consensus-knows-no-abci:
          files: ["**/consensus/**"]
          deny:
            - { pkg: github.com/cometbft, desc: consensus orders opaque payloads }
            - { pkg: github.com/lifefin/lifefin/abci, desc: consensus orders opaque payloads }
            - { pkg: github.com/lifefin/lifefin/mempool, desc: consensus orders opaque payloads }
            - { pkg: github.com/lifefin/lifefin/rpc, desc: consensus orders opaque payloads }
        the-core-is-pure:
          files:
            - "**/consensus/internal/{core,dag,fallback,fin,intake,leaders,mysticeti,sailfish}/*.go"
            - "!$test"
          deny:
            - { pkg: sync, desc: the core has no goroutines or locks }
            - { pkg: os, desc: the core does no I/O }
            - { pkg: math/rand, desc: the core is deterministic }
            - { pkg: crypto/rand, desc: the core is deterministic }
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    generated: strict
formatters:
  enable:
    - gofmt
    - goimports
