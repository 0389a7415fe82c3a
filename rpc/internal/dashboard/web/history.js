// Keeps the last quarter of an hour of the node's figures, for the charts.

const keptMs = 15 * 60_000;
const maxSamples = 2400;
// Blocks come in bursts, so a rate is taken over this long.
const rateMs = 2000;
// A longer silence is a gap: the node was away, or the tab hidden.
const gapMs = 6000;

export const samples = [];

export function record(time, status, fallback) {
  if (samples.at(-1)?.time > time) samples.length = 0; // the clock was set back
  const last = samples.at(-1);
  const sample = {
    time,
    backlog: fallback.running ? Number(fallback.backlog.bytes) : null,
    completed: fallback.completed,
    txs: Number(status.committed_txs),
    timed: Number(status.latency_count),
    waited: Number(status.latency_seconds_sum),
    throughput: null,
    latency: null,
  };
  // A restart sets the counters back.
  sample.joined = last !== undefined && time - last.time < gapMs && sample.txs >= last.txs && sample.timed >= last.timed;
  // A fallback may begin and end between two samples.
  sample.inFallback = fallback.mode === "fallback" || (sample.joined && sample.completed > last.completed);
  samples.push(sample);

  let i = samples.length - 1;
  while (i > 0 && samples[i].joined && time - samples[i].time < rateMs) i--;
  const base = samples[i];
  if (time > base.time) sample.throughput = ((sample.txs - base.txs) * 1000) / (time - base.time);
  if (sample.timed > base.timed) sample.latency = (sample.waited - base.waited) / (sample.timed - base.timed);

  while (samples.length > maxSamples || time - samples[0].time > keptMs) samples.shift();
}
