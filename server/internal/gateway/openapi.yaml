# What the generator of openapi.swagger.json cannot learn from the .proto files and routes.yaml.
openapiOptions:
  file:
    - file: repel/v1/service.proto
      option:
        info:
          title: Repel
          version: v1
          description: >-
            Tells an optimizer where to evaluate next. Bodies are protobuf's JSON: 64-bit integers are strings,
            and so are the numbers "NaN", "Infinity" and "-Infinity".
        securityDefinitions:
          security:
            token:
              type: TYPE_API_KEY
              in: IN_HEADER
              name: Authorization
              description: '"Bearer TOKEN", if the server has tokens.'
        security:
          - securityRequirement: {token: {}}
          - {}
  method:
    - method: repel.v1.SamplerService.StreamDraws
      option:
        produces: [application/x-ndjson, application/json]
