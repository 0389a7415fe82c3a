// The three charts: backlog, throughput and latency.

import { drawChart } from "./chart.js";
import { byId, say } from "./dom.js";
import { bytes, compact, duration } from "./format.js";
import { samples } from "./history.js";

export function showCharts({ fallback, heard }) {
  const shared = { now: heard, seconds: Number(byId("span").value) };
  const limit = Number(fallback.budget.bytes);
  say("backlog-now", fallback.running ? `${bytes(fallback.backlog.bytes)} in the DAG, not yet committed` : "");
  drawChart(byId("backlog-chart"), samples, { ...shared, field: "backlog", format: bytes, least: 2, limit, empty: "This node holds no DAG." });
  drawChart(byId("throughput-chart"), samples, { ...shared, field: "throughput", format: compact, least: 2, empty: "" });
  drawChart(byId("latency-chart"), samples, { ...shared, field: "latency", format: duration, least: 0.01, empty: "No transaction came through this node." });
}
