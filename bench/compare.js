import { median, peakMegabytes, printTable, resetPeak, whole } from "./machine.js";

const WARM_UP_SECONDS = 2;
const SECONDS_TO_START = 1.5;

/** Beyond this, the load's core may be what holds a gateway back. */
const SATURATED = 0.9;
export const isSaturated = ({ loadBusy }) => loadBusy > SATURATED;
export const SATURATED_NOTE = `† The load's core was over ${SATURATED * 100}% busy and may have set the pace. A ratio in brackets is by CPU for each request.\n`;

/**
 * Only what runs on Node needs a lead-in. Among many cases it waits for half a minute or more, in which V8 gives back
 * memory and drops compiled code, and so it needs a longer one.
 */
function leadInSeconds({ onNode }, cases) {
  if (!onNode) return 0;
  return Object.keys(cases).length > 8 ? 2 : 1;
}

/** The median of each round's ratio, as text. Where the load may have held either back, also the ratio by CPU. */
function ratioOf(runs, others) {
  const middle = (ratio) => median(runs.map((run, round) => ratio(run, others[round]))).toFixed(2);
  const byRate = middle((run, other) => run.rate / other.rate);
  const isHeldBack = [runs, others].some((own) => median(own.map((run) => run.loadBusy)) > SATURATED);
  return isHeldBack ? `${byRate} (${middle((run, other) => other.cpu / run.cpu)})` : byRate;
}

/** About how long `compare` takes. */
export function secondsToCompare(cases, { rounds, seconds, coldSeconds = WARM_UP_SECONDS, stretch = 1 }) {
  return Object.values(cases).reduce(
    (sum, one) =>
      sum + SECONDS_TO_START + coldSeconds + rounds * stretch * (leadInSeconds(one, cases) + seconds),
    0,
  );
}

/**
 * Starts the cases, and loads them in turn, round after round. A case has a `name`, `begin` to start it, and `against`,
 * the ids of those that its rate is divided by. Gives the figures of each by its id.
 */
export async function compare(cases, options) {
  const { prove, load, rounds, seconds, coldSeconds = WARM_UP_SECONDS, stretch = 1 } = options;
  const entries = new Map();

  for (const [id, { name, begin }] of Object.entries(cases)) {
    console.error(`starting ${name}`);
    const contender = { ...(await begin()), name };
    await prove(contender);
    resetPeak(contender.pid);
    entries.set(id, { contender, cold: await load(contender, coldSeconds), leadIns: [], runs: [] });
  }

  for (let round = 1; round <= rounds; round++) {
    console.error(`round ${round} of ${rounds}`);
    for (const [id, { contender, leadIns, runs }] of entries) {
      const leadIn = leadInSeconds(cases[id], cases);
      if (leadIn > 0) leadIns.push(await load(contender, stretch * leadIn));
      runs.push(await load(contender, stretch * seconds));
    }
  }

  function figuresOf(id, { contender, cold, leadIns, runs }) {
    const middle = (field) => median(runs.map((run) => run[field]));
    const others = cases[id].against.filter((other) => entries.has(other));

    return {
      name: contender.name,
      rate: middle("rate"),
      cpu: middle("cpu"),
      p99: middle("p99"),
      loadBusy: middle("loadBusy"),
      coldLongest: cold.longest,
      longest: Math.max(...[...leadIns, ...runs].map((run) => run.longest)),
      peak: peakMegabytes(contender.pid),
      ratios: new Map(others.map((other) => [other, ratioOf(runs, entries.get(other).runs)])),
    };
  }

  return new Map([...entries].map(([id, entry]) => [id, figuresOf(id, entry)]));
}

export const rateOf = (figures) => whole(figures.rate) + (isSaturated(figures) ? " †" : "");

/** One comparison, with a row for each case. */
export function printComparison(results, unit, print = console.log) {
  const rows = [...results].map(([id, figures]) => [
    id,
    figures.name,
    rateOf(figures),
    whole(figures.cpu),
    Number.isNaN(figures.p99) ? "" : figures.p99.toFixed(1),
    whole(figures.peak),
    [...figures.ratios].map(([other, ratio]) => `${ratio} × ${other}`).join(", "),
  ]);
  printTable(["id", "case", `${unit}/s`, "CPU µs", "p99 ms", "peak MB", "ratio"], rows, print);
  if ([...results.values()].some(isSaturated)) print(SATURATED_NOTE);
}
