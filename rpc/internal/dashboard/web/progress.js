// Tells from successive answers what has stopped moving. It goes by the browser's clock alone, and by
// time and not by rounds, as a round takes anything from 5 ms to seconds.

const stuckMs = 1500;
const silentMs = 3000;
const reliefMs = 4000;

// seen holds, for each figure, its value, and the time and the DAG's round at which it last changed.
let seen = new Map();
let previous = null;
let recovery = null;

// follow returns `stuck`: rounds go on without a commit; `silent`: the validators that the DAG has left
// behind; and `recovered`: the fallback that has just ended, if any.
export function follow(now, f) {
  if (previous && (now - previous.time > 10_000 || now < previous.time)) [seen, previous] = [new Map(), null];
  const round = Number(f.round), next = new Map();
  const track = (name, value) => {
    const before = seen.get(name);
    // A validator's round is 0 at the start of each view, which is no sign of life.
    const same = before && (before.value === value || value === 0) && round >= before.round;
    next.set(name, same ? before : { value, time: now, round });
    return { ms: now - next.get(name).time, rounds: round - next.get(name).round };
  };
  const moving = track("round", round).ms < silentMs;
  const commit = track("commit", Number(f.committed_round));
  const silent = f.validators.filter((v) => {
    const still = track(v.address, Number(v.round));
    return f.running && still.ms >= silentMs && still.rounds >= 3;
  });
  if (previous && f.completed > previous.completed) recovery = { time: now, record: f.recent.at(-1) };
  [seen, previous] = [next, { time: now, completed: f.completed }];
  return {
    stuck: f.running && moving && commit.ms >= stuckMs && commit.rounds >= 2,
    silent: new Set(silent.map((v) => v.address)),
    recovered: recovery && now - recovery.time < reliefMs ? recovery.record : null,
  };
}
