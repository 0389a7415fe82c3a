version: v2
plugins:
  - local: protoc-gen-gogofaster
    out: ..
