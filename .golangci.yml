version: "2"

run:
  build-tags: [grpcurl, http, image]

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errname
    - errorlint
    - gocheckcompilerdirectives
    - gocritic
    - intrange
    - makezero
    - misspell
    - nilerr
    - nolintlint
    - reassign
    - revive
    - rowserrcheck
    - sloglint
    - unconvert
    - usestdlibvars
    - usetesting
    - wastedassign
  settings:
    depguard:
      rules:
        # Imports run one way: cmd, then server or client, then sampler, then kernels.
        library:
          files: ["**/sampler/**", "**/kernels/**"]
          deny:
            - pkg: google.golang.org/grpc
              desc: the sampler is a plain library
            - pkg: google.golang.org/protobuf
              desc: protobuf types never reach the sampler
            - pkg: github.com/repel-dpp/repel/proto
              desc: protobuf types never reach the sampler
        client:
          files: ["**/client/**", "!$test"]
          deny:
            - pkg: github.com/repel-dpp/repel/server
              desc: the client depends on the API alone
            - pkg: github.com/repel-dpp/repel/sampler
              desc: the client depends on the API alone
    gocritic:
      disabled-checks:
        - captLocal # matrices keep their capital letters
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets: [std-error-handling]
    rules:
      - path: _asm/ # avo is written to be imported with a dot
        text: dot-imports

formatters:
  enable: [gofmt, goimports]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
