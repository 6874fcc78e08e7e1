/** Runs the callers of one crowd at once, and notes which kinds of thing came to pass. */
import { setTimeout as sleep } from "node:timers/promises";
import { Http1Caller, Http2Caller } from "./callers.js";
import { Exchange } from "./exchange.js";
import { KIB, MIB, simplePlan, TRANSPORTS } from "./plans.js";

const PATIENCE_MS = 60_000;
/** An upstream that has written nothing for this long is taken to stand still. */
const STILL_MS = 20;
/** With its head, an answer of this size comes in one read of 64 KiB and all but fills it. */
const FULL_READ = 62 * KIB;

let lastId = 0;

function sizeClassOf(length) {
  if (length === 0) return "no bytes";
  if (length > 4 * MIB) return "several MiB";
  return [1, 16, 64]
    .map((count) => Math.abs(length - count * KIB) <= 1 && `about ${count} KiB`)
    .find(Boolean);
}

export class Crowd {
  exchanges = new Map();
  callers = [];
  rounds = Promise.resolve();
  isOver = false;

  /** `gateway` has its `port`, and for TLS its `ca`. `seen` counts the kinds. */
  constructor(gateway, seen) {
    this.gateway = gateway;
    this.note = (kind) => seen.set(kind, (seen.get(kind) ?? 0) + 1);
    this.bystander = new Http1Caller(gateway, { pace: () => true, note() {} });
  }

  /** Throws at the first byte that is out of place. */
  async run(plans) {
    const failure = new Promise((_resolve, reject) => {
      this.fail = reject;
    });
    const timer = setTimeout(() => {
      const exchange = [...this.exchanges.values()].find(({ outcome }) => !outcome);
      this.fail(Object.assign(new Error(`it hangs ${exchange?.progress}`), { exchange }));
    }, PATIENCE_MS);

    try {
      await Promise.race([failure, this.runAll(plans)]);
    } catch (error) {
      throw this.explained(error);
    } finally {
      this.isOver = true;
      clearTimeout(timer);
      for (const caller of [this.bystander, ...this.callers]) caller.destroy();
    }
  }

  async runAll(plans) {
    await Promise.all(plans.map((plan) => this.runCaller(plan)));
    this.isOver = true;
    await this.rounds;
    await this.bystander.finish();
  }

  async runCaller(plan) {
    const caller = new (plan.window ? Http2Caller : Http1Caller)(this.gateway, this, plan);
    this.callers.push(caller);

    for (const plans of plan.turns) {
      const turn = plans.map((one) => this.add(one));
      await caller.ask(turn);
      for (const exchange of turn) this.noteOutcome(exchange, plan.window ? "HTTP/2" : "HTTP/1.1");
    }
    await caller.finish();
  }

  add(plan) {
    const exchange = new Exchange(`answer-${++lastId}`, plan);
    this.exchanges.set(exchange.id, exchange);
    return exchange;
  }

  /**
   * Has the gateway read a whole answer from each kind of upstream, all begun after this call, so that a buffer which
   * it let go of too early is written over. Gives whether it did.
   */
  letOthersRun() {
    if (this.isOver) return false;

    this.nextRound ??= this.rounds.then(async () => {
      this.nextRound = undefined;
      await this.bystander
        .ask(TRANSPORTS.map((over) => this.add(simplePlan(over, FULL_READ))))
        .catch(this.fail);
      return true;
    });
    this.rounds = this.nextRound;
    return this.nextRound;
  }

  /** Holds a reader back as its plan says, and gives whether it reads on. `turn` has all that wait behind it. */
  async pace(exchange, turn, wantsMore) {
    const { stallsAt, leavesAt, isSlow } = exchange.plan;

    if (!exchange.hasStalled && exchange.hasReached(stallsAt)) {
      exchange.hasStalled = true;
      await this.stall(exchange, turn);
    }
    if (isSlow && wantsMore) await sleep(1);
    return !exchange.hasReached(leavesAt);
  }

  async stall(exchange, turn) {
    const written = () => turn.reduce((sum, one) => sum + one.written, 0);
    let before;

    while (before !== written() || turn.some(({ isPausing }) => isPausing)) {
      before = written();
      await sleep(STILL_MS);
      if (before === written()) await this.letOthersRun();
      if (before === written()) await this.letOthersRun();
    }

    // The gateway took others' answers and no more of these. If there was more, its own writes were waiting.
    if (exchange.isWriting)
      exchange.waited = exchange.plan.kind === "websocket" ? "a WebSocket" : "an answer";
    else if (turn.at(-1).written === 0 && before > MIB) exchange.waited = "a pipeline";
  }

  noteOutcome({ plan, outcome, received, sent, hasStalled, waited }, protocol) {
    const { kind, transport, framing } = plan;

    if (outcome === "refused") this.note("a death before the answer");
    else if (outcome !== "whole" && received > 0) this.note(`${outcome} midway over ${protocol}`);
    if (outcome === "left" && hasStalled) this.note("a stalled reader left");
    if (outcome !== "whole") return;

    this.note(`${kind} over ${protocol}`);
    if (received > 0 && kind !== "websocket") this.note(`${framing} from ${transport}`);
    if (kind === "plain") this.note(sizeClassOf(sent.length) ?? "another size");
    if (kind === "echo" && sent.length === 0 && framing !== "length")
      this.note(`an empty upload of no stated length over ${protocol}`);
    if (plan.interim) this.note("1xx first");
    if (plan.isSlow && received > 0) this.note(kind === "websocket" ? "a slow WebSocket" : "a slow reader");
    if (waited) this.note(`${waited} waited over ${protocol}`);
  }

  explained(error) {
    const { exchange, stray } = error;
    if (!exchange) return error;

    const owner = stray?.length >= 8 && [...this.exchanges.values()].find(({ sent }) => sent.includes(stray));
    const origin = owner ? `. It is byte ${owner.sent.indexOf(stray)} of ${owner.id}` : "";
    return new Error(`${exchange.id}: ${error.message}${origin}. Its plan: ${JSON.stringify(exchange.plan)}`);
  }
}
