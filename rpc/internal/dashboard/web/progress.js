// Tells from successive answers what has stopped moving. It goes by the browser's clock alone, and by
// time and not by rounds, as a round takes anything from 5 ms to seconds.

const stuckMs = 1500;
const silentMs = 3000;
const reliefMs = 4000;
const passingRounds = 3;

// seen holds, for each figure, its value, and the time and the DAG's round at which it last changed,
// and the time at which the DAG had gone some rounds further without it.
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
    const entry = same ? before : { value, time: now, round, passed: null };
    if (round - entry.round >= passingRounds) entry.passed ??= now;
    next.set(name, entry);
    return entry;
  };
  const moving = now - track("round", round).time < silentMs;
  const commit = track("commit", Number(f.committed_round));
  const silent = f.validators.filter((v) => {
    const { passed } = track(v.address, Number(v.round));
    return f.running && passed !== null && now - passed >= silentMs;
  });
  if (previous && f.completed > previous.completed) recovery = { time: now, record: f.recent.at(-1) };
  [seen, previous] = [next, { time: now, completed: f.completed }];
  return {
    stuck: f.running && moving && commit.passed !== null && now - commit.time >= stuckMs,
    silent: new Set(silent.map((v) => v.address)),
    recovered: recovery && now - recovery.time < reliefMs ? recovery.record : null,
  };
}
