import t from "tap";
import { disposable, dispose, isBorrowed, Lease, owned, readBuffer } from "#src/proxy/buffers.js";

const filled = (length, byte) => Buffer.allocUnsafeSlow(length).fill(byte);
const memoryOf = (lease) => lease.bytes.buffer;

t.test("what is owned outlasts the next read", async (t) => {
  const kept = owned(readBuffer.fill(1).subarray(5, 8));
  readBuffer.fill(2);

  t.notOk(isBorrowed(kept));
  t.strictSame([...kept], [1, 1, 1]);
});

t.test("a buffer is leased again only after its write succeeded, and to one at a time", async (t) => {
  const first = new Lease(filled(4000, 1));
  t.not(memoryOf(new Lease(filled(4000, 2))), memoryOf(first));

  first.release();
  first.release();
  const next = new Lease(filled(3000, 3));
  t.equal(memoryOf(next), memoryOf(first));
  t.ok(next.bytes.equals(filled(3000, 3)), "with nothing of what it held");
  t.not(memoryOf(new Lease(filled(4000, 4))), memoryOf(first));

  next.release(new Error("reset"));
  t.not(memoryOf(new Lease(filled(4000, 5))), memoryOf(first));
});

t.test("no more than 8 MiB wait to be used again", async (t) => {
  const leaseMany = () => Array.from({ length: 100 }, () => new Lease(readBuffer));
  const earlier = leaseMany();
  for (const lease of earlier) lease.release();

  const known = new Set(earlier.map(memoryOf));
  t.equal(leaseMany().filter((lease) => known.has(memoryOf(lease))).length * readBuffer.length, 2 ** 23);
});

t.test("only a marked chunk that shares its memory with nothing is freed", async (t) => {
  const whole = filled(8192, 1);
  const [unmarked, part, marked] = [
    filled(8192, 1),
    disposable(whole.subarray(1)),
    disposable(filled(8192, 1)),
  ];
  for (const chunk of [unmarked, part, marked]) dispose(chunk);

  t.strictSame([unmarked.length, whole.length], [8192, 8192]);
  t.equal(marked.length, "transfer" in ArrayBuffer.prototype ? 0 : 8192);
});
