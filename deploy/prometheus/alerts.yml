# Example alerts for Prometheus: list this file under rule_files. They assume a job named "lifefin" and the
# default instrumentation.namespace. docs/monitoring.md describes the metrics.
groups:
  - name: lifefin
    rules:
      - alert: LifefinDown
        expr: up{job="lifefin"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} does not answer scrapes'
          action: >-
            Read `systemctl status lifefin` and the end of its log. If it runs, look for "metrics are not served".

      - alert: LifefinAppDown
        expr: lifefin_app_connected == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} cannot use its app'
          action: >-
            Start the app, or restart it if the node's log asks for that. The app's log says why it stopped.

      - alert: LifefinAppStuck
        expr: lifefin_not_ready{cause="app_stuck"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} waits for its app to finish a block'
          action: >-
            Check the app's log, CPU and disk. Let a migration run. Restart an app that hangs.

      - alert: LifefinNoPeers
        expr: lifefin_not_ready{cause="no_peers"} == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} has no peers'
          action: >-
            Run `lifefin doctor`. Check the firewall, p2p.persistent_peers, and the log for a setting that differs from the peers'.

      - alert: LifefinChainHalted
        expr: lifefin_not_ready{cause=~"no_quorum|no_commit|no_certificate"} == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} sees no new blocks: {{ $labels.cause }}'
          action: >-
            `lifefin status` names the validators that are waited for. Call their operators. Do not reset or restore a validator now.

      - alert: LifefinNotReady
        expr: avg_over_time(lifefin_ready[10m]) < 0.5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} has mostly not been ready for 20 minutes'
          action: >-
            Read the log's "catching up" lines for the time left. If the rate is below the chain's, the app or the disk is too slow.

      - alert: LifefinMissingBlocks
        expr: delta(cometbft_consensus_validator_missed_blocks[5m]) / ignoring (validator_address) group_left delta(cometbft_consensus_latest_block_height[5m]) > 0.1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} is absent from over a tenth of the blocks'
          action: >-
            Check its peers, clock, CPU and disk before the app jails it. After a restore it is absent until the next epoch.

      - alert: LifefinQuorumAtRisk
        expr: cometbft_consensus_missing_validators_power / cometbft_consensus_validators_power > 0.2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} sees over a fifth of the power absent'
          action: >-
            The chain halts at a third. Put off maintenance, and call the operators of those that lag.

      - alert: LifefinValidatorLags
        expr: lifefin_validator_lag_rounds > 100
        for: 5m
        labels: {severity: info}
        annotations:
          summary: '{{ $labels.instance }} does not hear validator {{ $labels.validator_address }}'
          action: >-
            If other nodes see the same, tell its operator. If not, check this node's connection to it.

      - alert: LifefinEquivocation
        expr: lifefin_validator_equivocated == 1
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} has proof that validator {{ $labels.validator_address }} signed twice'
          action: >-
            If the key is yours, stop the second node that runs with it at once. Otherwise tell its operator.

      - alert: LifefinFallbacks
        expr: sum without (cause) (increase(lifefin_fallbacks_total[15m])) > 3
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} keeps falling back'
          action: >-
            Blocks still come, but slowly. Read the "fallback completed" lines, and look for an attack, slow links or too small a budget.

      - alert: LifefinBacklogHigh
        expr: lifefin_backlog_bytes / lifefin_backlog_budget_bytes > 0.8 or lifefin_backlog_rounds / lifefin_backlog_budget_rounds > 0.8
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} has used most of its backlog''s budget'
          action: >-
            Leaders are not committing, and a fallback will clear it. Check the validators' lag and the network.

      - alert: LifefinSlowCommits
        expr: histogram_quantile(0.99, rate(lifefin_tx_latency_seconds_bucket[5m])) > 2.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} takes over 2.5 s to commit some transactions'
          action: >-
            See whether finalize_block or commit is slow in the app's timings. If not, check fallbacks and the validators' lag.

      - alert: LifefinMempoolFull
        expr: rate(cometbft_mempool_rejected_txs[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} refuses transactions for lack of room'
          action: >-
            If blocks are coming, clients send more than the chain executes: slow them down. A larger mempool.size only absorbs bursts.
