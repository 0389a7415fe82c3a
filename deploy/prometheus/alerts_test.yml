# promtool test rules alerts_test.yml
# Every alert fires for the node "sick", and none for the node "well".
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{instance="sick",job="lifefin"}', values: 0x30}
      - {series: 'up{instance="well",job="lifefin"}', values: 1x30}
      - {series: 'lifefin_app_connected{instance="sick"}', values: 0x30}
      - {series: 'lifefin_app_connected{instance="well"}', values: 1x30}
      - {series: 'lifefin_not_ready{instance="sick",cause="app_stuck"}', values: 1x30}
      - {series: 'lifefin_not_ready{instance="well",cause="app_stuck"}', values: 0x30}
      - {series: 'lifefin_not_ready{instance="sick",cause="no_peers"}', values: 1x30}
      - {series: 'lifefin_not_ready{instance="well",cause="no_peers"}', values: 0x30}
      - {series: 'lifefin_not_ready{instance="sick",cause="no_quorum"}', values: 1x30}
      - {series: 'lifefin_not_ready{instance="well",cause="no_quorum"}', values: 0x30}
      - {series: 'lifefin_ready{instance="sick"}', values: 0x30}
      - {series: 'lifefin_ready{instance="well"}', values: 1x30}
      - {series: 'cometbft_consensus_validator_missed_blocks{instance="sick",validator_address="AB"}', values: 0+20x30}
      - {series: 'cometbft_consensus_validator_missed_blocks{instance="well",validator_address="AB"}', values: 0+1x30}
      - {series: 'cometbft_consensus_latest_block_height{instance="sick"}', values: 0+60x30}
      - {series: 'cometbft_consensus_latest_block_height{instance="well"}', values: 0+60x30}
      - {series: 'cometbft_consensus_missing_validators_power{instance="sick"}', values: 25x30}
      - {series: 'cometbft_consensus_missing_validators_power{instance="well"}', values: 10x30}
      - {series: 'cometbft_consensus_validators_power{instance="sick"}', values: 100x30}
      - {series: 'cometbft_consensus_validators_power{instance="well"}', values: 100x30}
      - {series: 'lifefin_validator_lag_rounds{instance="sick",validator_address="AB"}', values: 0+60x30}
      - {series: 'lifefin_validator_lag_rounds{instance="well",validator_address="AB"}', values: 1x30}
      - {series: 'lifefin_validator_equivocated{instance="sick",validator_address="AB"}', values: 1x30}
      - {series: 'lifefin_validator_equivocated{instance="well",validator_address="AB"}', values: 0x30}
      - {series: 'lifefin_fallbacks_total{instance="sick",cause="bytes"}', values: 0+1x30}
      - {series: 'lifefin_fallbacks_total{instance="well",cause="bytes"}', values: 9x30}
      - {series: 'lifefin_backlog_bytes{instance="sick"}', values: 90x30}
      - {series: 'lifefin_backlog_bytes{instance="well"}', values: 10x30}
      - {series: 'lifefin_backlog_budget_bytes{instance="sick"}', values: 100x30}
      - {series: 'lifefin_backlog_budget_bytes{instance="well"}', values: 100x30}
      - {series: 'lifefin_tx_latency_seconds_bucket{instance="sick",le="2.5"}', values: 0+50x30}
      - {series: 'lifefin_tx_latency_seconds_bucket{instance="well",le="2.5"}', values: 0+100x30}
      - {series: 'lifefin_tx_latency_seconds_bucket{instance="sick",le="5"}', values: 0+100x30}
      - {series: 'lifefin_tx_latency_seconds_bucket{instance="well",le="5"}', values: 0+100x30}
      - {series: 'lifefin_tx_latency_seconds_bucket{instance="sick",le="+Inf"}', values: 0+100x30}
      - {series: 'lifefin_tx_latency_seconds_bucket{instance="well",le="+Inf"}', values: 0+100x30}
      - {series: 'cometbft_mempool_rejected_txs{instance="sick"}', values: 0+10x30}
      - {series: 'cometbft_mempool_rejected_txs{instance="well"}', values: 7x30}
    promql_expr_test:
      - expr: count by (instance, alertname) (ALERTS{alertstate="firing"})
        eval_time: 25m
        exp_samples:
          - {labels: '{instance="sick",alertname="LifefinDown"}', value: 1}
          - {labels: '{instance="sick",alertname="LifefinAppDown"}', value: 1}
          - {labels: '{instance="sick",alertname="LifefinAppStuck"}', value: 1}
          - {labels: '{instance="sick",alertname="LifefinNoPeers"}', value: 1}
          - {labels: '{instance="sick",alertname="LifefinChainHalted"}', value: 1}
          - {labels: '{instance="sick",alertname="LifefinNotReady"}', value: 1}
          - {labels: '{instance="sick",alertname="LifefinMissingBlocks"}', value: 1}
          - {labels: '{instance="sick",alertname="LifefinQuorumAtRisk"}', value: 1}
          - {labels: '{instance="sick",alertname="LifefinValidatorLags"}', value: 1}
          - {labels: '{instance="sick",alertname="LifefinEquivocation"}', value: 1}
          - {labels: '{instance="sick",alertname="LifefinFallbacks"}', value: 1}
          - {labels: '{instance="sick",alertname="LifefinBacklogHigh"}', value: 1}
          - {labels: '{instance="sick",alertname="LifefinSlowCommits"}', value: 1}
          - {labels: '{instance="sick",alertname="LifefinMempoolFull"}', value: 1}
