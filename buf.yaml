version: v2
modules:
  - path: proto
lint:
  use: [STANDARD, COMMENTS]
breaking:
  use: [FILE]
  ignore: [proto/repel/katib] # follows Katib, and is checked by tests/katib
