/** Random crowds: who asks for what, how the upstream writes each answer, and how it is read. */
import fc from "fast-check";

export const KIB = 2 ** 10;
export const MIB = 2 ** 20;
export const TRANSPORTS = ["tcp", "tls", "unix"];
export const PLACES = [
  "status line",
  "header name",
  "header value",
  "line end",
  "size line",
  "body",
  "trailer",
];

const weighted = (...choices) => fc.oneof(...choices.map(([weight, arbitrary]) => ({ weight, arbitrary })));
const between = (min, max) => fc.integer({ min, max });
const oneIn = (odds, arbitrary) => weighted([odds - 1, fc.constant(undefined)], [1, arbitrary]);
const plain = (model) => fc.record(model, { noNullPrototype: true });
const fraction = between(0, 999).map((thousandths) => thousandths / 1000);
const transport = fc.constantFrom(...TRANSPORTS);

const nearBoundary = fc
  .tuple(fc.constantFrom(KIB, 16 * KIB, 64 * KIB, 128 * KIB), between(-1, 1))
  .map(([boundary, off]) => boundary + off);

const size = weighted(
  [2, fc.constant(0)],
  [8, between(1, 2 * KIB)],
  [10, nearBoundary],
  [12, between(2 * KIB, 64 * KIB)],
  [6, between(64 * KIB, 400 * KIB)],
  [1, between(MIB, 2 * MIB)],
);

const chunkSize = fc.oneof(between(1, 9), between(10, 4 * KIB), nearBoundary, between(64 * KIB, MIB));
const spot = { place: fc.constantFrom(...PLACES), which: fraction, within: fraction };

const anyAnswer = {
  kind: weighted(
    [8, fc.constant("plain")],
    [7, fc.constantFrom("HEAD", "204", "304", "echo", "tools as JSON", "tools as events", "retry")],
  ),
  transport,
  size,
  headerSizes: fc.array(weighted([9, between(2, 80)], [1, between(500, 2000)]), {
    minLength: 1,
    maxLength: 6,
  }),
  framing: fc.constantFrom("length", "length", "length", "chunks", "chunks", "trailers", "close"),
  chunkSizes: fc.array(chunkSize, { minLength: 1, maxLength: 4 }),
  closes: oneIn(12, fc.constant(true)),
  interim: oneIn(6, fc.array(fc.constantFrom(100, 102, 103), { minLength: 1, maxLength: 2 })),
  splits: fc.array(plain({ ...spot, waitsForOthers: oneIn(3, fc.constant(true)) }), { maxLength: 4 }),
  dies: oneIn(10, plain({ ...spot, place: fc.constantFrom("body", "body", "body", ...PLACES) })),
  isSlow: oneIn(4, fc.constant(true)),
  stallsAt: oneIn(12, fraction),
  leavesAt: oneIn(12, weighted([1, fc.constant("once asked")], [4, fraction])),
};

const answer = (fixed = {}) => plain({ ...anyAnswer, ...fixed });
const never = fc.constant(undefined);
const websocket = fc.constant("websocket");

/** A caller has one connection at a time. The requests of a turn go out together: pipelined, or as streams. */
const turns = fc.array(
  weighted([2, fc.tuple(answer())], [1, fc.array(answer(), { minLength: 2, maxLength: 5 })]),
  { minLength: 1, maxLength: 4 },
);

/** A handshake is the last request of its connection. */
const turnsToWebSocket = fc
  .tuple(
    fc.array(fc.tuple(answer()), { maxLength: 1 }),
    weighted([2, fc.constant([])], [1, fc.array(answer(), { minLength: 1, maxLength: 2 })]),
    answer({ kind: websocket }),
  )
  .map(([earlier, ahead, handshake]) => [...earlier, [...ahead, handshake]]);

const caller = weighted(
  [3, plain({ turns })],
  [3, plain({ turns, window: fc.constantFrom(17, KIB, 16 * KIB, 65_535, MIB) })],
  [2, plain({ turns: turnsToWebSocket })],
);

export function simplePlan(transport, size, stallsAt) {
  return { kind: "plain", transport, size, headerSizes: [40, 900], framing: "length", splits: [], stallsAt };
}

const stalledAnswer = (kind, over, size) =>
  answer({
    kind: fc.constant(kind),
    transport: fc.constant(over),
    size,
    stallsAt: fc.constant(0),
    isSlow: never,
    leavesAt: never,
    dies: never,
  });

/** Linux takes some 4 MiB for a reader that has stopped. Only beyond that do the gateway's writes wait. */
const hugeSize = between(5 * MIB, 6 * MIB);

/** As much, but ending in answers that take one read each, so that what waits is the last piece of one. */
const longPipeline = (over) =>
  between(55 * KIB, 60 * KIB).map((size) => [
    simplePlan(over, 2 * MIB, 0),
    ...Array.from({ length: 60 }, (_, index) => simplePlan(over, size + index)),
  ]);

const stalledOverHttp1 = {
  answer: (over) => fc.tuple(stalledAnswer("plain", over, hugeSize)),
  WebSocket: (over) => fc.tuple(stalledAnswer("websocket", over, hugeSize)),
  pipeline: longPipeline,
};

export const STALLS = Object.keys(stalledOverHttp1);

/** Each has two callers who stall for long, on answers from one kind of upstream. They cost too much to leave to chance. */
export function crowdsWith(stall, over) {
  const streams = fc.tuple(
    stalledAnswer("plain", over, between(700 * KIB, MIB)),
    // It leaves while the gateway still has some of its answer to write.
    answer({ size: between(100 * KIB, 300 * KIB), stallsAt: fc.constant(0), leavesAt: fc.constant(0) }),
    answer(),
    answer({ kind: fc.constant("echo"), size: fc.constant(0) }),
  );

  return fc
    .tuple(
      fc.array(caller, { minLength: 8, maxLength: 14 }),
      plain({ turns: fc.tuple(stalledOverHttp1[stall](over)) }),
      plain({ turns: fc.tuple(streams), window: fc.constantFrom(16 * KIB, 65_535) }),
    )
    .map((callers) => callers.flat());
}
