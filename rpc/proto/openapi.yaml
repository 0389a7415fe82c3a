openapiOptions:
  file:
    - file: lifefin/v1/node.proto
      option:
        info:
          title: Lifefin
          description: The REST API of a Lifefin node.
          version: v1
        schemes:
          - HTTP
        responses:
          default:
            description: The request failed.
            schema:
              jsonSchema:
                ref: .lifefin.v1.Error
