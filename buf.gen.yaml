version: v2
plugins:
  - local: protoc-gen-go
    out: .
    opt: module=github.com/repel-dpp/repel
  - local: protoc-gen-go-grpc
    out: .
    opt: module=github.com/repel-dpp/repel
