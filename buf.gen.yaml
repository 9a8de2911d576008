version: v2
plugins:
  - local: protoc-gen-go
    out: .
    opt: module=github.com/repel-dpp/repel
  - local: protoc-gen-go-grpc
    out: .
    opt: module=github.com/repel-dpp/repel
  - local: protoc-gen-openapiv2
    out: server/internal/gateway
    strategy: all
    types: [repel.v1]
    opt:
      - grpc_api_configuration=server/internal/gateway/routes.yaml
      - openapi_configuration=server/internal/gateway/openapi.yaml
      - allow_merge=true
      - merge_file_name=openapi
      - openapi_naming_strategy=simple
      - simple_operation_ids=true
      - disable_service_tags=true
      - preserve_rpc_order=true
