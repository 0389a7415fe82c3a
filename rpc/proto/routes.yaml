type: google.api.Service
config_version: 3
http:
  rules:
    - selector: lifefin.v1.NodeService.SubmitTx
      post: /v1/txs
      body: "*"
    - selector: lifefin.v1.NodeService.SubmitTxs
      post: /v1/txs:batch
      body: "*"
    - selector: lifefin.v1.NodeService.GetTx
      get: /v1/txs/{hash}
    - selector: lifefin.v1.NodeService.Query
      get: /v1/query
    - selector: lifefin.v1.NodeService.GetBlock
      get: /v1/blocks/{height}
    - selector: lifefin.v1.NodeService.GetLatestBlock
      get: /v1/blocks/latest
    - selector: lifefin.v1.NodeService.StreamBlocks
      get: /v1/blocks:stream
    - selector: lifefin.v1.NodeService.GetStatus
      get: /v1/status
    - selector: lifefin.v1.NodeService.GetReady
      get: /v1/ready
    - selector: lifefin.v1.NodeService.GetValidators
      get: /v1/validators
    - selector: lifefin.v1.NodeService.GetFallback
      get: /v1/fallback
    - selector: lifefin.v1.NodeService.StreamFallback
      get: /v1/fallback:stream
    - selector: lifefin.v1.NodeService.ListBlocks
      get: /v1/blocks
    - selector: lifefin.v1.NodeService.GetPeers
      get: /v1/peers
    - selector: lifefin.v1.NodeService.GetDag
      get: /v1/dag
