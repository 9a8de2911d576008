version: "2"

run:
  build-tags: [browser, grpcurl, http, image]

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
        paper:
          files: ["**/sampler/internal/dpp/**"]
          deny:
            - pkg: github.com/repel-dpp/repel/sampler/internal/pursue
              desc: the paper's sampler knows of no goal
            - pkg: github.com/repel-dpp/repel/sampler/internal/fits
              desc: the paper's sampler fits nothing
            - pkg: github.com/repel-dpp/repel/sampler/internal/surrogate
              desc: the paper's sampler fits nothing
        goals:
          files: ["**/sampler/internal/pursue/**", "**/sampler/internal/acquire/**", "**/sampler/internal/pareto/**", "**/sampler/internal/fits/**", "**/sampler/internal/surrogate/**"]
          deny:
            - pkg: github.com/repel-dpp/repel/sampler/internal/dpp
              desc: a goal reaches the paper's sampler only as a pursue.Spacer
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
