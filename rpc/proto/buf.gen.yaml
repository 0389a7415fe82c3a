version: v2
plugins:
  - local: protoc-gen-go
    out: ..
    opt: module=github.com/lifefin/lifefin/rpc
  - local: protoc-gen-go-grpc
    out: ..
    opt: module=github.com/lifefin/lifefin/rpc
  - local: protoc-gen-grpc-gateway
    out: ..
    opt:
      - module=github.com/lifefin/lifefin/rpc
      - omit_package_doc=true
      - grpc_api_configuration=routes.yaml
  - local: protoc-gen-openapiv2
    out: ..
    opt:
      - grpc_api_configuration=routes.yaml
      - openapi_configuration=openapi.yaml
      - allow_merge=true
      - merge_file_name=openapi
      - json_names_for_fields=false
      - disable_default_errors=true
      - simple_operation_ids=true
      - openapi_naming_strategy=simple
